"""Blomquist and Selin (2010): predict base-year and end-year income from income in the middle of the span."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eti_panel.engine.partitions import Partition
from eti_panel.engine.sums import add_into
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.iv.fit import Space, least_squares
from eti_panel.panel.history import History
from eti_panel.panel.pairs import Design, match_pairs


@dataclass(frozen=True)
class _Centered:
    """The predictors and then the two incomes, for the pairs of one base year."""

    rows: int
    mean: Floats
    gram: Floats

    @classmethod
    def of(cls, values: Floats) -> "_Centered":
        centered = values - values.mean(axis=1, keepdims=True)
        return cls(values.shape[1], values.mean(axis=1), centered @ centered.T)

    def __add__(self, other: "_Centered") -> "_Centered":
        rows, gap = self.rows + other.rows, other.mean - self.mean
        gram = self.gram + other.gram + np.outer(gap, gap) * self.rows * other.rows / rows
        return _Centered(rows, self.mean + gap * other.rows / rows, gram)

    def slopes(self) -> Floats:
        space = Space.of(self.gram, self.gram.diagonal(), self.gram.diagonal() + self.rows * self.mean**2)
        variables = space.pick(range(len(self.mean)))
        return np.array([least_squares(space, own, variables[:, :-2])[:-2] for own in variables[:, -2:].T])


@dataclass(frozen=True)
class MidPeriod:
    """For each base year, least squares of both log real incomes on the middle year's and on the controls."""

    means: Mapping[int, Floats]
    slopes: Mapping[int, Floats]

    @classmethod
    def fit(cls, parts: Sequence[Partition], design: Design, workers: Workers) -> "MidPeriod":
        totals: dict[int, _Centered] = {}
        for found in workers.map(partial(_by_year, design), parts, "Mid-period incomes"):
            add_into(totals, found)
        return cls(
            {year: own.mean for year, own in totals.items()}, {year: own.slopes() for year, own in totals.items()}
        )

    def predict(self, year: Ints, predictors: Floats) -> Floats:
        """Log real income in the base and the end year, with shape (2, pairs)."""
        predicted = np.empty((2, len(year)))
        for own, mean in self.means.items():
            rows = np.flatnonzero(year == own)
            predicted[:, rows] = mean[-2:, None] + self.slopes[own] @ (predictors[:, rows] - mean[:-2, None])
        return predicted


def predictors(design: Design, base: History) -> tuple[History, Bools, Floats]:
    """The middle rows of the pairs that have a prediction, which pairs those are, and their predictors."""
    controls = design.options.mid_period_controls
    usable = base.known(controls)
    middle, found = base.where(usable).find_earning(design.options.span // 2, design.tax.money)
    usable[np.flatnonzero(usable)] = found
    return middle, usable, np.array([_log_real(design, middle), *map(base.where(usable).numbers, controls)])


def _log_real(design: Design, rows: History) -> Floats:
    return np.log(design.prices.real(rows.income, rows.year))


def _by_year(design: Design, part: Partition) -> dict[int, _Centered]:
    pairs = match_pairs(History(part.read_narrow(), design.income), design)
    _, usable, values = predictors(design, pairs.base)
    base, end = pairs.base.where(usable), pairs.end.where(usable)
    values = np.vstack([values, _log_real(design, base), _log_real(design, end)])
    return {int(own): _Centered.of(values[:, base.year == own]) for own in np.unique(base.year)}
