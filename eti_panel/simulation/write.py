"""Write a simulated register, a block of people at a time."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.engine.workers import Progress, Workers
from eti_panel.options.simulation import SimulateOptions
from eti_panel.simulation.economy import ID, INCOME, Economy
from eti_panel.simulation.folder import replacing
from eti_panel.simulation.studies import study_names, study_text

_BLOCK_ROWS = 500_000


def write_economy(economy: Economy, options: SimulateOptions, out: Path, progress: Progress | None = None) -> Path:
    """Returns the study file."""
    texts = {f"{layer.name}.csv": layer.table.write_csv() for layer in economy.layers}
    if index := economy.prices.index:
        texts["prices.csv"] = pl.DataFrame({YEAR: list(index), "index": list(index.values())}).write_csv()
    texts |= {name: study_text(economy, options.format, name) for name in study_names(economy)}
    blocks = range(0, options.persons, _BLOCK_ROWS // len(economy.years))
    with replacing(out, texts) as draft, ExitStack() as stack:
        files = _Files(draft, options.format, stack)
        # One block at a time: more cores would hold more blocks, and the files are written in order anyway.
        for rows, traits in Workers(progress=progress).map(
            partial(_block, economy, options, blocks.step), blocks, "Simulating"
        ):
            for name, table in _tables(rows, traits, economy.years):
                files.append(name, table)
    return out / "study.toml"


def _block(economy: Economy, options: SimulateOptions, size: int, start: int) -> tuple[pl.DataFrame, tuple[str, ...]]:
    rng = np.random.default_rng([options.seed, start])
    rows, traits = economy.draw(min(size, options.persons - start), rng, start + 1, history=options.seed)
    if economy.whole_incomes:
        rows = rows.cast({INCOME: pl.Int64})
    if options.text_ids:
        rows = rows.with_columns(("P" + pl.col(ID).cast(pl.String).str.zfill(9)).alias(ID))
    return rows, traits


def _tables(rows: pl.DataFrame, traits: Sequence[str], years: Sequence[int]) -> Iterator[tuple[str, pl.DataFrame]]:
    if traits:
        yield "persons", rows.select(ID, *traits).filter(pl.col(ID).ne_missing(pl.col(ID).shift()))
    calendar, yearly = rows.get_column(YEAR), rows.drop(YEAR, *traits)
    for year in years:
        yield f"income_{year}", yearly.filter(calendar == year)


class _Files:
    """Files that grow by one table at a time, and close with the stack."""

    def __init__(self, folder: Path, form: str, stack: ExitStack) -> None:
        self._folder, self._form, self._stack = folder, form, stack
        self._open: dict[str, Any] = {}

    def append(self, name: str, table: pl.DataFrame) -> None:
        path, new = self._folder / f"{name}.{self._form}", name not in self._open
        if self._form == "csv":
            if new:
                self._open[name] = self._stack.enter_context(path.open("wb"))
            table.write_csv(self._open[name], include_header=new)
            return
        # Polars cannot add to a Parquet file.
        from pyarrow.parquet import ParquetWriter

        arrow = table.to_arrow(compat_level=pl.CompatLevel.oldest())
        if new:
            repeating = [column for column in table.columns if column not in (ID, INCOME)]
            packed = {column: "DELTA_BINARY_PACKED" for column in (ID, INCOME) if table.schema.get(column) == pl.Int64}
            writer = ParquetWriter(
                path, arrow.schema, compression="zstd", use_dictionary=repeating, column_encoding=packed or None
            )
            self._open[name] = self._stack.enter_context(writer)
        self._open[name].write_table(arrow)
