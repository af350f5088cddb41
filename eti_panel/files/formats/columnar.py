"""Parquet, Arrow, and frames in memory."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from eti_panel.files.formats.raw import RawTable, rebatch


def open_lazy(table: pl.LazyFrame) -> RawTable:
    def read(positions: Sequence[int], rows: int) -> Iterator[pl.DataFrame]:
        yield from table.select(pl.nth(positions)).collect_batches(chunk_size=rows)

    return RawTable(table.collect_schema().names(), read)


def open_parquet(path: Path) -> RawTable:
    return open_lazy(pl.scan_parquet(path, glob=False, hive_partitioning=False))


def open_arrow(path: Path) -> RawTable:
    # Polars reads ahead through the whole file, however slowly its batches are taken.
    from pyarrow import ipc

    def frames(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        with path.open("rb") as file:
            reader = ipc.open_file(file, options=ipc.IpcReadOptions(included_fields=list(positions)))
            for number in range(reader.num_record_batches):
                yield pl.DataFrame(reader.get_batch(number))

    with path.open("rb") as file:
        return RawTable(ipc.open_file(file).schema.names, lambda positions, rows: rebatch(frames(positions), rows))


def open_arrow_stream(path: Path) -> RawTable:
    from pyarrow import ipc

    def frames(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        with path.open("rb") as file:
            for batch in ipc.open_stream(file):
                yield pl.DataFrame(batch.select(positions))

    with path.open("rb") as file:
        return RawTable(ipc.open_stream(file).schema.names, lambda positions, rows: rebatch(frames(positions), rows))


def open_frame(frame: Any) -> RawTable:
    if isinstance(frame, pl.LazyFrame):
        return open_lazy(frame)
    if isinstance(frame, pl.DataFrame):
        return RawTable(frame.columns, lambda positions, rows: frame[:, list(positions)].iter_slices(rows))
    # A pandas frame may keep the id and the year in its index.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    flat = frame.reset_index(levels) if levels else frame

    def read(positions: Sequence[int], rows: int) -> Iterator[pl.DataFrame]:
        return pl.DataFrame([_from_pandas(flat.iloc[:, i]).alias(str(i)) for i in positions]).iter_slices(rows)

    return RawTable([str(name) for name in flat.columns], read)


def _from_pandas(column: Any) -> pl.Series:
    try:
        return pl.from_pandas(column.to_frame("values")).to_series()
    except (TypeError, ValueError, OverflowError):
        # Numbers and words in one column of objects.
        return pl.from_pandas(column.astype("string").to_frame("values")).to_series()
