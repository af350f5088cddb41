"""From a price index as people download it to one level for each year."""

import polars as pl

from eti_panel.engine import contracts
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.files.read import read_table
from eti_panel.options.base import Source
from eti_panel.options.tax import PricesOptions


def read_index(source: Source, options: PricesOptions) -> tuple[dict[int, float], list[str]]:
    """The level of each year, and the warnings."""
    label, warnings = " ".join(["The price index", *source.patterns]), list[str]()
    frame = read_table(source, options, {YEAR: "integer", "index": "scale"}, {}, warnings)
    frame = frame.cast({YEAR: pl.Int64, "index": pl.Float64})
    contracts.enforce("prices", frame, label)
    if (twice := frame[YEAR].is_duplicated()).any():
        raise DataError(f"{label} has the year {frame[YEAR].filter(twice)[0]} twice.")
    return dict(zip(frame[YEAR], frame["index"], strict=True)), warnings
