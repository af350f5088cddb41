"""The cells of Burns and Ziliak (2017): means of the synthetic instrument and of income in a cell and base year."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import factorize
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.panel.columns import instrument_column
from eti_panel.panel.levels import Key, locate
from eti_panel.panel.pairs import Design


@dataclass(frozen=True)
class CellTotals:
    """Sums for each cell. A pair with a null in a column of the cell is in none."""

    key: Key
    table: pl.DataFrame

    @classmethod
    def of(cls, pairs: pl.DataFrame, key: Key, summands: dict[str, Floats]) -> "CellTotals":
        codes, levels = factorize(pairs, key)
        sums = [pl.Series(name, np.bincount(codes, own, levels.height), pl.Float64) for name, own in summands.items()]
        return cls(key, levels.hstack(sums).drop_nulls())

    def __add__(self, other: "CellTotals") -> "CellTotals":
        keys = ", ".join(map(sql.identifier, self.key))
        sums = ", ".join(f"sum({name}) AS {name}" for name in map(sql.identifier, self.table.columns[len(self.key) :]))
        tables = {"totals": pl.concat([self.table, other.table])}
        return CellTotals(self.key, sql.query("cell_totals", tables, keys=keys, sums=sums))

    def at(self, pairs: pl.DataFrame) -> dict[str, Floats]:
        """Each sum for the cell of each pair; 0 for a pair in no cell."""
        place = locate(self.table[self.key], pairs)
        return {own.name: np.append(own.to_numpy(), 0).take(place) for own in self.table[:, len(self.key) :]}


def cell_sizes(pairs: pl.DataFrame, key: Key) -> CellTotals:
    return CellTotals.of(pairs, key, {"__pairs": np.ones(pairs.height)})


def in_large_cells(sizes: CellTotals, pairs: pl.DataFrame, least: int) -> Bools:
    return sizes.at(pairs)["__pairs"] >= least


def cell_totals(pairs: pl.DataFrame, key: Key, design: Design) -> CellTotals:
    summands = _summands(pairs, design)
    income = np.exp(pairs.get_column("log_income").to_numpy()) * summands["__weight_z_cell"]
    return CellTotals.of(pairs, key, summands | {"__income": income})


def cell_means(totals: CellTotals, pairs: pl.DataFrame, design: Design) -> dict[str, Floats]:
    """The panel's columns that come from cells, with NaN where there is no pair to average."""
    sums = totals.at(pairs)
    income = np.log(_ratio(sums["__income"], sums["__weight_z_cell"]))
    if design.options.leave_one_out:
        sums = {name: sums[name] - own for name, own in _summands(pairs, design).items()}
    names = [instrument_column("cell", effect) for effect in (None, *design.options.income_effects)]
    return {name: _ratio(sums[f"__total_{name}"], sums[f"__weight_{name}"]) for name in names} | {
        "log_income_cell": income
    }


def _summands(pairs: pl.DataFrame, design: Design) -> dict[str, Floats]:
    weights = pairs.get_column(design.weight).to_numpy() if design.weight else np.ones(pairs.height)
    summands: dict[str, Floats] = {}
    for effect in (None, *design.options.income_effects):
        name, values = instrument_column("cell", effect), pairs.get_column(instrument_column("synthetic", effect))
        own = weights * values.is_not_null().to_numpy() if values.has_nulls() else weights
        summands |= {f"__weight_{name}": own, f"__total_{name}": own * values.fill_null(0).to_numpy()}
    return summands


def _ratio(total: Floats, weight: Floats) -> Floats:
    return total / np.where(weight > 0, weight, np.nan)
