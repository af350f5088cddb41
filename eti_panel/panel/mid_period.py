"""Blomquist and Selin (2010): predict base-year and end-year income from income in the middle of the span."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR, Partition
from eti_panel.engine.plans import collect, looked_up
from eti_panel.engine.samples import passing
from eti_panel.engine.sums import add_into
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.fit import Space, least_squares
from eti_panel.panel.budgets import is_earning, log_real, with_prices
from eti_panel.panel.design import Design
from eti_panel.panel.pairs import with_history, with_rules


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
        return np.array([least_squares(space, income, variables[:, :-2])[:-2] for income in variables[:, -2:].T])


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
        means = {year: moments.mean for year, moments in totals.items()}
        return cls(means, {year: moments.slopes() for year, moments in totals.items()})

    def predicted(self, design: Design) -> list[pl.Expr]:
        """Log real income in the base and the end year."""

        def by_year(values: Mapping[int, Floats], *place: int) -> pl.Expr:
            return looked_up(pl.col(YEAR), {year: float(array[place]) for year, array in values.items()})

        gaps = [predictor - by_year(self.means, column) for column, predictor in enumerate(_predictors(design))]
        return [
            sum((by_year(self.slopes, end, column) * gap for column, gap in enumerate(gaps)), by_year(self.means, end))
            for end in (-2, -1)
        ]


def has_predictors(design: Design) -> pl.Expr:
    known = (pl.col(design.column(name)).is_not_null() for name in design.options.mid_period_controls)
    return pl.all_horizontal(is_earning(design, design.options.span // 2), *known)


def _predictors(design: Design) -> list[pl.Expr]:
    controls = (pl.col(design.column(name)).cast(pl.Float64) for name in design.options.mid_period_controls)
    return [log_real(design, design.income, design.options.span // 2), *controls]


def _by_year(design: Design, part: Partition) -> dict[int, _Centered]:
    span, rows = design.options.span, with_rules(with_history(part.lazy(), design), design)
    rows = rows.filter(passing(rows) & has_predictors(design))
    for offset in (0, span // 2, span):
        rows = with_prices(rows, design, offset)
    variables = [*_predictors(design), log_real(design, design.income, 0), log_real(design, design.income, span)]
    pairs = collect(rows.select(YEAR, *(variable.alias(str(number)) for number, variable in enumerate(variables))))
    years = pairs.partition_by(YEAR, as_dict=True, include_key=False)
    return {year: _Centered.of(values.to_numpy().T) for (year,), values in years.items()}
