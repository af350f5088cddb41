"""Bring each person's rows together with one read of the files and bounded memory.

Every batch is sorted by a hash bucket of its key and stored as a run. A partition is a range of buckets, so it takes
one slice of every run, and the ranges can be chosen once the number of rows is known.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eti_panel.engine.partitions import YEAR, Partition, Store
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.files.locate import InputFile
from eti_panel.files.read import read_batches
from eti_panel.registers.ids import placement_hash
from eti_panel.registers.plan import TablePlan

_BUCKET_BITS = 14
BUCKETS = 2**_BUCKET_BITS


@dataclass(frozen=True)
class Run:
    part: Partition
    offsets: NDArray[np.int32]
    """Where each bucket starts, and the end."""
    file: int
    types: dict[str, pl.DataType]
    """Of the columns that hold a value."""
    size: int
    rows_read: int
    rows_by_year: Counter[int]


@dataclass(frozen=True)
class Slice:
    part: Partition
    start: int
    stop: int
    file: int

    def read(self) -> pl.DataFrame:
        if not isinstance(self.part.source, Path):
            return self.part.source[self.start : self.stop]
        import pyarrow as pa

        # Mapped, so that only this slice's pages are read.
        with pa.memory_map(str(self.part.source)) as mapped:
            return pl.DataFrame(pa.ipc.open_file(mapped).read_all().slice(self.start, self.stop - self.start))


def scatter(tables: Sequence[TablePlan], workers: Workers, store: Store) -> list[list[Run]]:
    """The runs of each table, in the order of its files and lines."""
    jobs = [(t, table, f) for t, table in enumerate(tables) for f in range(len(table.files))]
    runs: list[list[Run]] = [[] for _ in tables]
    task = partial(_scatter_file, store, workers.partition_bytes)
    for (t, _, _), own in zip(jobs, workers.map(task, jobs, "Reading files"), strict=True):
        runs[t] += own
    return runs


def slices(runs: Sequence[Run], low: int, high: int) -> tuple[Slice, ...]:
    found = (Slice(run.part, int(run.offsets[low]), int(run.offsets[high]), run.file) for run in runs)
    return tuple(piece for piece in found if piece.stop > piece.start)


def bucket_ranges(size: int, partition_bytes: int) -> list[tuple[int, int]]:
    count = min(max(-(-size // partition_bytes), 1), BUCKETS)
    return [(BUCKETS * i // count, BUCKETS * (i + 1) // count) for i in range(count)]


def _scatter_file(store: Store, partition_bytes: int, job: tuple[int, TablePlan, int]) -> list[Run]:
    number, table, position = job
    file = table.files[position]
    rows = max(2 * partition_bytes // (12 * len(table.columns)), 1)
    runs: list[Run] = []
    for batch in read_batches(file, table.options, table.columns, rows):
        batch = _dated(batch, file)
        read = batch.height
        by_year = Counter(dict(batch[YEAR].drop_nulls().value_counts().rows())) if YEAR in table.keys else Counter()
        if any(batch.get_column(key).has_nulls() for key in table.keys):
            batch = batch.drop_nulls(table.keys)
        placed = pl.DataFrame([batch.get_column(key) for key in table.placed_by])
        bucket = (placement_hash(placed) >> np.uint64(64 - _BUCKET_BITS)).astype(np.uint16)
        offsets = np.concatenate([[0], np.cumsum(np.bincount(bucket, minlength=BUCKETS))]).astype(np.int32)
        part = store.put(f"run-{number}-{position}-{len(runs)}", batch[np.argsort(bucket, kind="stable")])
        types = {column.name: column.dtype for column in batch if column.null_count() < batch.height}
        runs.append(Run(part, offsets, position, types, int(batch.estimated_size()), read, by_year))
    return runs


def _dated(batch: pl.DataFrame, file: InputFile) -> pl.DataFrame:
    if file.year is None:
        return batch
    if YEAR in batch.columns and (batch.get_column(YEAR).cast(pl.Int64) != file.year).any():
        raise DataError(
            f"{file.label}: the year column disagrees with the year in the file's name. "
            "To use the column, write * in place of {year}."
        )
    return batch.with_columns(pl.lit(file.year, pl.Int64).alias(YEAR))
