"""The cells of one histogram: yearly bins, their sums over the years, and the totals that the estimate gives away."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.findings import Finding, Table
from eti_panel.report.disclosure.ledger import Ledger, Worth

WINDOW = "excess_mass"
_OUTSIDE_WINDOW = 5
"""The counterfactual's total is a second sum over these bins, with equal weights either side of the kink.

Five hidden bins have at least three different weights, so the two sums single none out.
"""


def is_pooled(table: Table) -> bool:
    return {"bin", "count"} <= set(table.frame.columns)


@dataclass(frozen=True)
class Histogram:
    finding: Finding
    bins: pl.DataFrame
    yearly: Ints
    """The ledger's cell for each row of `bins`."""
    labels: Ints
    """The distinct bins, in order."""
    pooled: Ints
    """The cell for each of `labels`."""
    total: int
    sums: dict[str, int]
    """The cell behind each field of `Finding.bin_sums`."""

    @classmethod
    def enter(cls, finding: Finding, bins: pl.DataFrame, ledger: Ledger) -> "Histogram":
        labels, column = np.unique(bins["bin"].to_numpy(), return_inverse=True)
        persons = bins["persons"].cast(pl.Float64).to_numpy()
        # A person can be in one bin in several years, so the fullest year is all that the yearly bins prove.
        distinct = np.zeros(len(labels))
        np.maximum.at(distinct, column, persons)
        for table in filter(is_pooled, finding.tables):
            distinct[np.searchsorted(labels, table.frame["bin"])] = table.frame[table.persons or "count"]

        ranges = {name: (low <= labels) & (labels <= high) for name, (low, high) in finding.bin_sums.items()}
        # An empty hole above a notch is the result itself, and describes nobody.
        holes = [name for name, inside in ranges.items() if name != WINDOW and not distinct[inside].any()]
        known = np.any([np.zeros(len(labels), np.bool_), *(ranges.pop(name) for name in holes)], axis=0)
        yearly = ledger.add(persons, Worth.CELL, (persons < ledger.min_cell) & ~known[column])
        pooled = ledger.add(distinct, Worth.POOLED_BIN, (distinct < ledger.min_cell) & ~known)
        for place in np.flatnonzero(~known):
            ledger.equate(pooled[[place]], yearly[column == place])

        rows = bins["count"].sum() == finding.n
        total = ledger.count(finding.n) if rows else int(ledger.add([finding.persons], Worth.FIELD)[0])
        sums = {}
        for name, inside in ranges.items():
            by_year = bins.filter(inside[column]).group_by("year").agg(pl.col("persons").sum())["persons"]
            at_least = max([*by_year, *distinct[inside]], default=0)
            sums[name] = int(ledger.add([at_least], Worth.FIELD)[0])
            ledger.equate([sums[name]], pooled[inside & ~known])
        if WINDOW in ranges:
            outside = pooled[~ranges[WINDOW] & ~known]
            ledger.equate([total], [sums[WINDOW], *outside], min(_OUTSIDE_WINDOW, max(len(outside), 2)))
        else:
            ledger.equate([total], pooled[~known])
        return cls(finding, bins, yearly, labels, pooled, total, sums)

    def cells_of(self, table: Table) -> Ints:
        return self.pooled[np.searchsorted(self.labels, table.frame["bin"])]

    def stand_ins(self, table: Table, hidden: Bools) -> Floats:
        """The table's counts, with each hidden one replaced by what a reader could have worked out anyway."""
        counts, bins = table.frame["count"].cast(pl.Float64).to_numpy().copy(), table.frame["bin"].to_numpy()
        blank = hidden[self.cells_of(table)]
        low, high = self.finding.bin_sums.get(WINDOW, (1, 0))
        inside = (low <= bins) & (bins <= high)
        totals_shown = not hidden[[self.total, *self.sums.values()]].any()
        shown = ~blank & ~inside
        for gap in (blank & inside, blank & ~inside):
            if totals_shown and gap.any():
                counts[gap] = counts[gap].mean()
            else:
                counts[gap] = np.interp(bins[gap], bins[shown], counts[shown]) if shown.any() else 0
        return counts
