"""The statistics' sums, and their covariance between people, on a block of rows that holds whole people."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.indirect.design import LAGS, Design
from eti_panel.estimators.indirect.model import Influence
from eti_panel.estimators.indirect.statistics import (
    FROM_TERMS,
    NAMES,
    PAIRED,
    TERMS,
    UNIT,
    Observed,
    X,
    features,
    level_terms,
    pair_terms,
)


@dataclass(frozen=True)
class Rows:
    """Person-years, sorted by person and year."""

    person: Ints
    cell: Ints
    log_income: Floats
    weight: Floats
    block: Ints
    """The random block of people that the row's person is dealt to."""

    def __getitem__(self, rows: slice | Bools) -> "Rows":
        return Rows(self.person[rows], self.cell[rows], self.log_income[rows], self.weight[rows], self.block[rows])

    def runs(self, size: int = 2**14) -> Iterator[slice]:
        """Of whole people, and short enough for their features to stay in the processor's cache."""
        starts = np.unique(np.searchsorted(self.person, self.person[::size])).tolist()
        return map(slice, starts, [*starts[1:], None])

    @property
    def firsts(self) -> Ints:
        """The first row of each person."""
        return np.flatnonzero(np.diff(self.person, prepend=-1))


def sums(design: Design, rows: Rows) -> Observed:
    terms, weights = _terms(design, rows, features(design, rows.cell, rows.log_income))
    return Observed(
        np.concatenate([terms[part] @ weight for part, weight in zip(TERMS, weights, strict=True)]),
        np.array([np.bincount(rows.cell, weight, len(design.weight)) for weight in weights]),
        np.count_nonzero(np.logical_or.reduceat(_counted(design, terms, weights), rows.firsts, axis=1), axis=1),
    )


def scatter(design: Design, influence: Influence, rows: Rows) -> Floats:
    """The sum over people of the outer product of their influence on the gap in the statistics."""
    values = features(design, rows.cell, rows.log_income)
    terms, weights = _terms(design, rows, values)
    terms -= influence.expected.take(rows.cell, axis=1)
    for part, weight in zip(TERMS, weights, strict=True):
        terms[part] *= weight / influence.totals[part.start]
    terms -= influence.loading.take(rows.cell, axis=1) * (rows.weight * (values[X] - influence.mean.take(rows.cell)))
    scores = FROM_TERMS @ np.add.reduceat(terms, rows.firsts, axis=1)
    outer: Floats = scores @ scores.T
    return outer


def _terms(design: Design, rows: Rows, values: Floats) -> tuple[Floats, Floats]:
    """Each row's terms, (statistics, rows), and its weight alone and as the start of a pair at each lag, (3, rows)."""
    count = len(rows.cell)
    terms, weights = np.empty((len(NAMES), count)), np.empty((len(TERMS), count))
    terms[TERMS[0]], weights[0] = level_terms(values), rows.weight
    for lag in LAGS:
        wanted, end = design.later[lag - 1].take(rows.cell), np.full(count, -1)
        # With a gap in between, the year that is two later is the very next row.
        for ahead in range(1, lag + 1):
            same = (rows.person[ahead:] == rows.person[:-ahead]) & (rows.cell[ahead:] == wanted[:-ahead])
            starts = np.flatnonzero(same)
            end[starts] = starts + ahead
        terms[TERMS[lag]] = _pair_terms(values, values[:PAIRED].take(end, axis=1), lag)
        weights[lag] = rows.weight * (end >= 0)
    return terms, weights


def _counted(design: Design, terms: Floats, weights: Floats) -> Bools:
    """Whether each row is behind each term. In a smoothed share it must count for a fair part of a person."""
    at, around = np.abs(design.kinks.at_weight).max(axis=1).mean(), design.kinks.around_weight.max(axis=1).mean()
    whole = dict(zip(NAMES, (UNIT, UNIT, at, around, at, at), strict=False)) | {"moves_up": 1.0, "moves_down": 1.0}
    counted: Bools = (weights > 0).repeat([part.stop - part.start for part in TERMS], axis=0)
    for name, size in whole.items():
        counted[NAMES.index(name)] &= np.abs(terms[NAMES.index(name)]) > size / 4
    return counted


def _pair_terms(first: Floats, second: Floats, lag: int) -> Floats:
    return pair_terms(lambda earlier, later: first[earlier] * second[later], lag)
