"""How one group's rows become variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey
from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.budget_set.distributions import Distributions
from eti_panel.estimators.budget_set.series import Series
from eti_panel.methods.budget_set.sample import MOST_LEVELS, Sample, Survey, floats, years
from eti_panel.tax.budgets import budget_sets

_TAIL = 0.005
_PROBES = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999)


@dataclass(frozen=True)
class Plan:
    """Every amount is real and in units of `unit`, so that nothing depends on the currency."""

    unit: float
    series: Series
    grid: Floats
    """The incomes at which a calculator is asked. The last one ends every budget's hull."""
    probes: Floats
    """The incomes at which a reform's budgets are compared with those observed."""
    fences: tuple[float, float]
    """The series sees nonlabor income clipped to these, or a single outlier's fourth power would rule the fit."""
    years: tuple[int, ...]
    reform_years: tuple[int, ...]
    central_year: float
    """Productivity is 1 here."""
    trend: float
    """Roughly the yearly growth of mean real income."""
    numbers: dict[str, float]
    """The numeric covariates, with their centers."""
    levels: dict[str, list[str]]
    tax_traits: tuple[str, ...]
    """The columns that the tax depends on, less its amounts."""
    tax_groups: dict[GroupKey, int]
    """A number for each value of `tax_traits` in the subsample."""

    @property
    def covariates(self) -> int:
        """How many there are, with the constant."""
        return 1 + len(self.numbers) + sum(len(values) - 1 for values in self.levels.values())

    @property
    def top_percentile(self) -> float:
        """The income above which the highest 1% lie."""
        return float(self.probes[_PROBES.index(0.99)])

    def covariates_of(self, frame: pl.DataFrame) -> Floats:
        """(covariates, rows)."""
        parts = [np.ones(frame.height), *(floats(frame, name) - center for name, center in self.numbers.items())]
        for name, levels in self.levels.items():
            code = frame[name].cast(pl.String).cast(pl.Enum(levels)).to_physical().to_numpy()
            parts.append(code == np.arange(1, len(levels))[:, None])
        return np.vstack(parts)


def make_plan(sample: Sample, survey: Survey) -> Plan:
    spec, rows = sample.spec, survey.subsample.read()
    weight, deflator = sample.weights(rows), sample.deflator(rows)
    income = np.maximum(floats(rows, sample.income), 0)
    if income.min() == income.max():
        raise EstimationError("Income does not vary above zero.")
    unit = float(np.average(income * deflator, weights=weight))
    scale = deflator / unit
    income, nonlabor = income * scale, floats(rows, spec.nonlabor_income) * scale
    low, high = _quantiles(nonlabor, weight, [_TAIL, 1 - _TAIL])
    # The top of the distribution is thin in people but not in income, so it gets points of its own.
    ranks = np.append(np.linspace(0, 0.98, spec.grid_points - 4)[1:], [0.99, 0.995, 0.999, 1])
    grid = np.append(0, np.unique(_quantiles(income, weight * (income > 0), ranks)))
    grid = grid[np.append(np.diff(grid) > 1e-6, True)]

    code, budgets = budget_sets(sample.tax, rows, scale, grid)
    place = code, budgets.cell(code, income)
    segments = budgets.slope[place], budgets.virtual[place] + np.clip(nonlabor, low, high)
    slope, virtual = np.average(segments, axis=1, weights=weight)
    distributions = Distributions.of(income, weight, spec.distributions)
    traits = tuple(name for name in sample.tax.by if rows[name].n_unique() <= MOST_LEVELS)
    groups = rows.select(traits).unique(maintain_order=True).rows() if traits else []
    return Plan(
        unit,
        Series(distributions, spec.degree, (slope, virtual), bool(spec.nonlabor_instrument), spec.nonconvex_terms),
        grid,
        _quantiles(income, weight, _PROBES),
        (float(low), float(high)),
        tuple(sorted(survey.years)),
        sample.reform_years(survey.years),
        float(np.average(years(rows), weights=weight)),
        _trend(years(rows), np.minimum(income, _quantiles(income, weight * (income > 0), [0.99])), weight),
        {name: float(np.median(floats(rows, name))) for name in spec.controls if name not in survey.levels},
        {name: sorted(values) for name, values in survey.levels.items()},
        traits,
        {group: number for number, group in enumerate(groups)},
    )


def _quantiles(values: Floats, weight: Floats, ranks: Sequence[float] | Floats) -> Floats:
    return np.quantile(values, ranks, weights=weight, method="inverted_cdf")


def _trend(year: Ints, income: Floats, weight: Floats) -> float:
    if year.min() == year.max():
        return 0.0
    time = year - np.average(year, weights=weight)
    return float((weight * time) @ income / ((weight * time) @ time) / np.average(income, weights=weight))
