"""The cells of Burns and Ziliak (2017): means of the synthetic instrument and of income in a cell and base year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.frames import keep, stack
from eti_panel.engine.keys import factorize
from eti_panel.engine.levels import Key, locate
from eti_panel.engine.partitions import Partition
from eti_panel.engine.widths import widened
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.panel.columns import instrument_column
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
        known = np.all([level.is_not_null().to_numpy() for level in levels], axis=0)
        return cls(key, keep(levels.hstack(sums), known))

    @classmethod
    def sum(cls, totals: Sequence["CellTotals"]) -> "CellTotals":
        if len(totals) == 1:
            return totals[0]
        key, table = totals[0].key, stack([own.table for own in totals])
        keys = ", ".join(map(sql.identifier, key))
        sums = ", ".join(f"sum({name}) AS {name}" for name in map(sql.identifier, table.columns[len(key) :]))
        return cls(key, sql.query("cell_totals", {"totals": table}, keys=keys, sums=sums))

    def at(self, pairs: pl.DataFrame) -> tuple[Ints, dict[str, Floats]]:
        """Each pair's code, and each sum by code; 0 for the pairs in no cell."""
        codes, levels = factorize(pairs, self.key)
        place = locate(self.table[self.key], levels)
        return codes, {own.name: np.append(own.to_numpy(), 0).take(place) for own in self.table[:, len(self.key) :]}


def cell_sizes(pairs: pl.DataFrame, key: Key) -> CellTotals:
    return CellTotals.of(pairs, key, {"__pairs": np.ones(pairs.height)})


def in_large_cells(sizes: CellTotals, pairs: pl.DataFrame, least: int) -> Bools:
    codes, sums = sizes.at(pairs)
    return (sums["__pairs"] >= least).take(codes)


def cell_totals(pairs: pl.DataFrame, key: Key, design: Design) -> CellTotals:
    summands = _summands(pairs, design)
    income = np.exp(pairs.get_column("log_income").to_numpy()) * summands["__weight_z_cell"]
    return CellTotals.of(pairs, key, summands | {"__income": income})


def cell_means(totals: CellTotals, part: Partition, design: Design) -> dict[str, Floats]:
    """The panel's columns that come from cells, with NaN where there is no pair to average."""
    codes, sums = totals.at(part.read_narrow(totals.key))
    income = np.log(_ratio(sums["__income"], sums["__weight_z_cell"])).take(codes)
    if apart := design.options.leave_one_out:
        sums = {name: sums[name].take(codes) - own for name, own in _summands(part.read(), design).items()}
    names = [instrument_column("cell", effect) for effect in (None, *design.options.income_effects)]
    means = {name: _ratio(sums[f"__total_{name}"], sums[f"__weight_{name}"]) for name in names}
    return {name: own if apart else own.take(codes) for name, own in means.items()} | {"log_income_cell": income}


def _summands(pairs: pl.DataFrame, design: Design) -> dict[str, Floats]:
    weights = widened(pairs.get_column(design.weight)).to_numpy() if design.weight else np.ones(pairs.height)
    summands: dict[str, Floats] = {}
    for effect in (None, *design.options.income_effects):
        name, values = instrument_column("cell", effect), pairs.get_column(instrument_column("synthetic", effect))
        own = weights
        if values.has_nulls():
            own, values = weights * values.is_not_null().to_numpy(), values.fill_null(0)
        summands |= {f"__weight_{name}": own, f"__total_{name}": own * values.to_numpy()}
    return summands


def _ratio(total: Floats, weight: Floats) -> Floats:
    return total / np.where(weight > 0, weight, np.nan)
