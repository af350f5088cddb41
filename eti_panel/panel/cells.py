"""The cell instrument of Burns and Ziliak (2017): the mean of the synthetic instrument in a cell and base year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import factorize


@dataclass(frozen=True)
class CellTotals:
    keys: tuple[str, ...]
    table: pl.DataFrame

    @classmethod
    def of(cls, pairs: pl.DataFrame, keys: Sequence[str], weight: str | None) -> "CellTotals":
        codes, levels = factorize(pairs, keys)
        weights = pairs.get_column(weight).to_numpy() if weight else np.ones(pairs.height)
        mass = np.bincount(codes, weights, levels.height)
        total = np.bincount(codes, weights * pairs.get_column("z_synthetic").to_numpy(), levels.height)
        sums = [pl.Series("__weight", mass, pl.Float64), pl.Series("__total", total, pl.Float64)]
        return cls(tuple(keys), levels.hstack(sums).drop_nulls())

    def __add__(self, other: "CellTotals") -> "CellTotals":
        tables = {"totals": pl.concat([self.table, other.table])}
        return CellTotals(self.keys, sql.query("cell_totals", tables, keys=", ".join(map(sql.identifier, self.keys))))

    def means(self, pairs: pl.DataFrame) -> pl.Series:
        """`z_cell` for each pair; null where a column of the cell is."""
        codes, levels = factorize(pairs, self.keys)
        cells = levels.join(self.table, on=list(self.keys), how="left", maintain_order="left")
        return (cells["__total"] / cells["__weight"]).gather(codes).alias("z_cell")
