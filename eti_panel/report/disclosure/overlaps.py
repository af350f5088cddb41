"""Sums between the bins of different analyses.

Nothing is read from a study's conditions: two histograms are related when their counts say so.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations
from math import comb
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.report.disclosure.bins import Histogram
from eti_panel.report.disclosure.ledger import Ledger, Worth

Sample: TypeAlias = Sequence[Histogram]
"""Histograms of people who do not overlap, such as the groups of one analysis."""
_Sheet: TypeAlias = dict[Hashable, Floats]
"""For each group and year: rows of lower edge, upper edge, person-years and cell."""
_MOST_COMBINATIONS = 100_000


class _Stretch(NamedTuple):
    """The incomes between two edges that both samples have."""

    gap: float
    """The first sample's person-years less the second's."""
    persons: float
    left: Ints
    right: Ints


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


def _same(first: Sample, second: Sample) -> bool:
    return len(first) == len(second) and all(
        a.finding.group == b.finding.group and a.bins.equals(b.bins) for a, b in zip(first, second, strict=True)
    )


def _partitions(samples: Sequence[Sample]) -> Iterator[tuple[Sample, Sample]]:
    """Analyses that add up to another, as men and women do to everyone."""
    sizes = [round(sum(float(own.bins["persons"].sum()) for own in sample)) for sample in samples]
    for count in range(2, len(samples)):
        if comb(len(samples), count) <= _MOST_COMBINATIONS:
            for parts in combinations(range(len(samples)), count):
                if (size := sum(sizes[part] for part in parts)) in sizes:
                    yield samples[sizes.index(size)], [own for part in parts for own in samples[part]]


def _compare(first: Sample, second: Sample, ledger: Ledger, nested: bool = True) -> None:
    """Where two samples agree on a stretch of income, their bins there add up to the same.

    Where one lies within the other, the difference is a cell too, and a small one is protected like any other.
    """
    shared = set.intersection(*(set(own.finding.group) for own in (*first, *second))) - {"year"}
    # Bins of one width are matched by their distance from the kink too, since groups can have kinks of their own.
    widths = {round(own.bins["upper"][0] - own.bins["lower"][0], 6) for own in (*first, *second)}
    for pooled in (False, True):
        for by_label in (False, True)[: 1 + (len(widths) == 1)]:
            ours, theirs = (_sheet(sample, sorted(shared), pooled, by_label) for sample in (first, second))
            stretches = [own for key in ours if key in theirs for own in _stretches(ours[key], theirs[key])]
            gaps = np.array([own.gap for own in stretches if own.persons])
            within = nested and bool((gaps >= 0).all() or (gaps <= 0).all())
            if gaps.size and (within or np.mean(gaps == 0) >= 0.5):
                _equate(stretches, within, ledger)
                if not gaps.any():
                    break


def _equate(stretches: Sequence[_Stretch], within: bool, ledger: Ledger) -> None:
    for gap, _, left, right in stretches:
        if gap == 0:
            ledger.equate(left, right)
        elif within and abs(gap) < ledger.min_cell:
            larger, smaller = (left, right) if gap > 0 else (right, left)
            ledger.equate(larger, [*smaller, *ledger.add([abs(gap)], Worth.CELL)])


def _sheet(sample: Sample, by: Sequence[str], pooled: bool, by_label: bool) -> _Sheet:
    """Pooled bins go under the edges of their first year."""
    pieces = defaultdict(list)
    for own in sample:
        group = tuple(own.finding.group[name] for name in by)
        rows = np.column_stack([own.bins.select("lower", "upper", "persons").cast(pl.Float64), own.yearly])
        rows[:, :2] = np.add.outer(own.bins["bin"].to_numpy(), [0, 1]) if by_label else rows[:, :2].round(6)
        years = own.bins["year"].fill_null(0).to_numpy()
        if not pooled:
            for year in np.unique(years):
                pieces[group, year].append(rows[years == year])
        elif (first := years == years.min()).sum() < len(years):
            column = np.searchsorted(own.labels, own.bins["bin"])
            sums = np.bincount(column, rows[:, 2])[column[first]]
            pieces[group, 0].append(np.column_stack([rows[first, :2], sums, own.pooled[column[first]]]))
    return {key: np.concatenate(rows) for key, rows in pieces.items()}


def _stretches(ours: Floats, theirs: Floats) -> Iterator[_Stretch]:
    edges = np.intersect1d(ours[:, :2], theirs[:, :2])
    if len(edges) < 2:
        return
    sides = []
    for rows in (ours, theirs):
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        cuts = np.searchsorted(rows[:, 0], edges)
        persons = np.diff(np.concatenate([[0], np.cumsum(rows[:, 2])])[cuts]).round(6)
        sides.append((persons, np.split(rows[:, 3].astype(np.int64), cuts)[1:-1]))
    (a, left), (b, right) = sides
    yield from map(_Stretch, (a - b).tolist(), (a + b).tolist(), left, right)
