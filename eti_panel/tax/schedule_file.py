"""From a schedule as people type it to a table that meets `schemas/schedule.toml`."""

import polars as pl

from eti_panel.engine import contracts
from eti_panel.engine.partitions import YEAR
from eti_panel.files.read import Kind, read_table
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions


def read_schedule(
    source: Source, options: ReaderOptions, by: tuple[str, ...], label: str
) -> tuple[pl.DataFrame, list[str]]:
    """One row for each bracket, and the warnings."""
    columns: dict[str, Kind] = {YEAR: "integer", **dict.fromkeys(by, "any"), "lower": "number", "rate": "rate"}
    warnings: list[str] = []
    frame = read_table(source, options, columns, {"lump_sum": "number"}, warnings)
    frame = frame.with_columns(pl.col(YEAR).cast(pl.Int64), pl.exclude(YEAR, *by).cast(pl.Float64))
    contracts.enforce("schedule", frame, label)
    return frame, warnings
