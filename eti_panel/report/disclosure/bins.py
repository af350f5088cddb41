"""The cells of one histogram: yearly bins, their sums over the years, and the totals that the estimate gives away."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.findings import Finding, Table
from eti_panel.report.disclosure.ledger import Ledger, Worth

WINDOW = "excess_mass"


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
        for table in filter(is_pooled, finding.tables):
            distinct[np.searchsorted(labels, table.frame["bin"])] = table.frame[table.persons or "count"]
        np.maximum.at(distinct, column, persons)

        # Nothing is to hide in a count that the input lacks, in a histogram of nobody, or in an empty hole above a
        # notch, which is the result.
        size = float(persons.sum())
        counted = bins["count"].is_not_null().to_numpy() & (size > 0)
        ranges = {name: (low <= labels) & (labels <= high) for name, (low, high) in finding.bin_sums.items()}
        for name in [name for name in ranges if name != WINDOW and not distinct[ranges[name]].any()]:
            counted &= ~ranges.pop(name)[column]
        used = np.bincount(column, counted) > 0
        yearly = ledger.add(persons, Worth.CELL, (persons < ledger.min_cell) & counted, size)
        pooled = ledger.add(distinct, Worth.POOLED_BIN, (distinct < ledger.min_cell) & used, size)
        for place in np.flatnonzero(used):
            in_bin = (column == place) & counted
            # Kinks that move are pooled with the counts of bin 0 as weights, which is a second sum over those.
            weighs = labels[place] == 0 and bins["lower"].filter(in_bin).n_unique() > 1
            ledger.equate(pooled[[place]], yearly[in_bin], least=3 if weighs else 2)

        sums = {}
        for name, inside in ranges.items():
            by_year = bins.filter(inside[column]).group_by("year").agg(pl.col("persons").sum())["persons"]
            sums[name] = int(ledger.add([max([*by_year, *distinct[inside]], default=0)], Worth.FIELD, sample=size)[0])
            ledger.equate([sums[name]], pooled[inside & used])

        rows = bins["count"].sum() == finding.n
        total = ledger.count(finding.n) if rows else int(ledger.add([finding.persons], Worth.FIELD)[0])
        parts, outside = [], used.copy()
        for name in sorted(ranges, key=lambda name: -ranges[name].sum()):
            if outside[ranges[name] & used].all():
                parts.append(sums[name])
                outside &= ~ranges[name]
        # Each field also gives a total of the counterfactual: one more sum over the outside bins, with the same weights
        # either side of the kink. Five hidden bins have three different weights, so two sums single none out.
        least = min(4 + len(ranges), max(outside.sum(), 2)) if ranges else 2
        ledger.equate([total], [*parts, *pooled[outside]], least)
        return cls(finding, bins, yearly, labels, pooled, total, sums)

    def total_over(self, low: int, high: int) -> list[int]:
        """The cells that a reader would add up for the total of these bins."""
        for name, cell in self.sums.items():
            if self.finding.bin_sums[name] == (low, high):
                return [cell]
        return list(self.pooled[(low <= self.labels) & (self.labels <= high)])

    def cells_of(self, table: Table) -> Ints:
        return self.pooled[np.searchsorted(self.labels, table.frame["bin"])]


def stand_ins(table: Table, blank: Bools, window: tuple[int, int] | None, totals_shown: bool) -> Floats:
    """The table's counts, with each blank one replaced by what a reader could have worked out anyway."""
    counts = table.frame[table.counts[0]].cast(pl.Float64).fill_nan(None).fill_null(0).to_numpy().copy()
    bins = table.frame["bin"].to_numpy()
    inside = (window[0] <= bins) & (bins <= window[1]) if window else np.zeros_like(blank)
    shown = ~blank & ~inside
    for gap in (blank & inside, blank & ~inside):
        if totals_shown and gap.any():
            counts[gap] = counts[gap].mean()
        else:
            counts[gap] = np.interp(bins[gap], bins[shown], counts[shown]) if shown.any() else 0
    return counts
