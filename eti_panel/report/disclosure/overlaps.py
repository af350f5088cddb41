"""Sums between the bins of different analyses.

Nothing is read from a study's conditions: two histograms are related when their counts say so.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import TypeAlias

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.report.disclosure.bins import Histogram
from eti_panel.report.disclosure.ledger import Ledger, Worth

Sample: TypeAlias = Sequence[Histogram]
"""Histograms of people who do not overlap, such as the groups of one analysis."""
_MOST_COMBINATIONS = 20_000


@dataclass(frozen=True)
class _Stretches:
    """One sample's bins in one year, cut at the edges that the other sample has too."""

    persons: Floats
    """Between each two such edges."""
    cells: Ints
    cuts: Ints

    @classmethod
    def of(cls, rows: Floats, edges: Floats) -> "_Stretches":
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        cuts = np.searchsorted(rows[:, 0], edges)
        persons = np.diff(np.concatenate([[0], np.cumsum(rows[:, 2])])[cuts]).round(6)
        return cls(persons, rows[:, 3].astype(np.int64), cuts)

    def cells_of(self, place: int) -> Ints:
        return self.cells[self.cuts[place] : self.cuts[place + 1]]


def relate(analyses: Sequence[Sample], ledger: Ledger) -> None:
    distinct: list[Sample] = []
    for sample in analyses:
        if twin := next((other for other in distinct if _same(sample, other)), None):
            _compare(sample, twin, ledger)
        else:
            distinct.append(sample)
    for first, second in combinations(distinct, 2):
        _compare(first, second, ledger)
        # A `where` can pick out one group of another analysis.
        few, many = sorted((first, second), key=len)
        for group in many if len(few) == 1 < len(many) else ():
            _compare(few, [group], ledger, nested=False)
    for whole, parts in _partitions(distinct):
        _compare(whole, parts, ledger, nested=False)


def relate_pooled(tables: Sequence[Floats], analyses: Sequence[Sample], ledger: Ledger) -> None:
    """A table of counts by bin has no years or edges, so it is matched by its bins' distance from the kink.

    Each of `tables` has rows of bin, next bin, person-years and cell.
    """
    samples = [*analyses, *([group] for sample in analyses if len(sample) > 1 for group in sample)] if tables else []
    sheets = [np.concatenate([_pooled_sheet(histogram) for histogram in sample]) for sample in samples]
    for place, table in enumerate(tables):
        for other in (*tables[:place], *sheets):
            a, b = _paired(table, other)
            gaps = _gaps([(a, b)])
            within = bool((gaps >= 0).all() or (gaps <= 0).all())
            if gaps.size and (within or np.mean(gaps == 0) >= 0.5):
                few = within and 0 < abs(gaps.sum()) < ledger.min_cell
                _equate(*((a, b) if gaps.sum() >= 0 else (b, a)), within, few, ledger)


def _pooled_sheet(histogram: Histogram) -> Floats:
    column = np.searchsorted(histogram.labels, histogram.bins["bin"].to_numpy())
    sums = np.bincount(column, histogram.bins["persons"].to_numpy())
    return np.column_stack([histogram.labels, histogram.labels + 1, sums, histogram.pooled])


def _paired(ours: Floats, theirs: Floats) -> tuple[_Stretches, _Stretches]:
    edges = np.intersect1d(ours[:, :2], theirs[:, :2])
    return _Stretches.of(ours, edges), _Stretches.of(theirs, edges)


def _gaps(pairs: Sequence[tuple[_Stretches, _Stretches]]) -> Floats:
    return np.concatenate([[], *((a.persons - b.persons)[a.persons + b.persons > 0] for a, b in pairs)])


def _same(first: Sample, second: Sample) -> bool:
    return len(first) == len(second) and all(
        a.finding.group == b.finding.group and a.bins.equals(b.bins) for a, b in zip(first, second, strict=True)
    )


def _partitions(samples: Sequence[Sample]) -> Iterator[tuple[Sample, Sample]]:
    """Analyses that add up to another, as men and women do to everyone."""
    sizes = [round(sum(float(histogram.bins["persons"].sum()) for histogram in sample)) for sample in samples]
    for count in range(2, len(samples)):
        if comb(len(samples), count) <= _MOST_COMBINATIONS:
            for parts in combinations(range(len(samples)), count):
                if (size := sum(sizes[part] for part in parts)) in sizes:
                    yield samples[sizes.index(size)], [histogram for part in parts for histogram in samples[part]]


def _compare(first: Sample, second: Sample, ledger: Ledger, nested: bool = True) -> None:
    """Where two samples agree on a stretch of income, their bins there add up to the same.

    Where one lies within the other, the difference is a cell too, and a small one is protected like any other.
    """
    shared = sorted(set.intersection(*(set(histogram.finding.group) for histogram in (*first, *second))) - {"year"})
    # Bins of one width are matched by their distance from the kink too, since groups can have kinks of their own.
    widths = {round(histogram.bins["upper"][0] - histogram.bins["lower"][0], 6) for histogram in (*first, *second)}
    few = False
    for pooled in (False, True):
        for by_label in (False, True) if len(widths) == 1 else (False,):
            ours, theirs = (_sheets(sample, shared, pooled, by_label) for sample in (first, second))
            pairs = [_paired(ours[key], theirs[key]) for key in ours if key in theirs]
            gaps = _gaps(pairs)
            within = nested and bool((gaps >= 0).all() or (gaps <= 0).all())
            if not gaps.size or not (within or np.mean(gaps == 0) >= 0.5):
                continue
            if not pooled:
                few = within and 0 < max(abs((a.persons - b.persons).sum()) for a, b in pairs) < ledger.min_cell
            for a, b in pairs:
                _equate(*((a, b) if gaps.sum() >= 0 else (b, a)), within, few, ledger)
            if not gaps.any():
                if not pooled:
                    _equate_totals(first, second, ledger)
                break


def _equate(larger: _Stretches, smaller: _Stretches, within: bool, few: bool, ledger: Ledger) -> None:
    """If the samples differ by `few` persons, blanks only where they differ would show these persons' incomes."""
    for place, gap in enumerate((larger.persons - smaller.persons).tolist()):
        if gap == 0 and not few:
            ledger.equate(larger.cells_of(place), smaller.cells_of(place))
        elif within and gap < ledger.min_cell:
            ledger.equate(larger.cells_of(place), [*smaller.cells_of(place), *ledger.add([gap], Worth.CELL)])


def _equate_totals(first: Sample, second: Sample, ledger: Ledger) -> None:
    """The windows' totals add up as the bins do. The audit would find that too, but mend it at a higher price."""
    both = (*first, *second)
    sizes = {round(sum(float(histogram.bins["persons"].sum()) for histogram in sample)) for sample in (first, second)}
    if len(sizes) == 1 and all(np.array_equal(histogram.labels, both[0].labels) for histogram in both):
        for low, high in sorted({span for histogram in both for span in histogram.finding.bin_sums.values()}):
            left, right = (
                [cell for histogram in side for cell in histogram.total_over(low, high)] for side in (first, second)
            )
            ledger.equate(left, right)


def _sheets(sample: Sample, by: Sequence[str], pooled: bool, by_label: bool) -> dict[Hashable, Floats]:
    """For each group and year: rows of lower edge, upper edge, person-years and cell.

    Pooled bins go under the edges of their first year.
    """
    pieces = defaultdict(list)
    for histogram in sample:
        group = tuple(histogram.finding.group[name] for name in by)
        labels, lower, upper, persons = (
            histogram.bins[name].to_numpy() for name in ("bin", "lower", "upper", "persons")
        )
        edges = (labels, labels + 1) if by_label else (lower.round(6), upper.round(6))
        rows = np.column_stack([*edges, persons, histogram.yearly]).astype(float)
        years = np.nan_to_num(histogram.bins["year"].to_numpy())
        if not pooled:
            for year in np.unique(years):
                pieces[group, year].append(rows[years == year])
        elif (first := years == years.min()).sum() < len(years):
            column = np.searchsorted(histogram.labels, labels)
            sums = np.bincount(column, rows[:, 2])[column[first]]
            pieces[group, 0].append(np.column_stack([rows[first, :2], sums, histogram.pooled[column[first]]]))
    return {key: np.concatenate(rows) for key, rows in pieces.items()}
