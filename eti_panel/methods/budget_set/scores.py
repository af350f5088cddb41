"""The pass that sums each person's scores (equation 4.9), and the diagnostics that need rows."""

import operator
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import Partition
from eti_panel.engine.sums import added
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.budget_set.linear import LinearFit
from eti_panel.estimators.budget_set.means import Means
from eti_panel.estimators.budget_set.measurement import without_error
from eti_panel.methods.budget_set.blocks import Block, blocks
from eti_panel.methods.budget_set.plan import Plan
from eti_panel.methods.budget_set.sample import Sample, floats, years
from eti_panel.methods.budget_set.variables import at_probes, control_variable, design, linear_variables
from eti_panel.tax.system import Tax

SLUTSKY_GRID = np.sinh(np.arange(-4000, 4001) * 0.002)
"""The Slutsky term, which has no unit, is counted at the nearest of these, so that no quantile is a person's value."""
_ROUNDING = 1e-4
"""Slopes, or amounts in units of mean income, that differ by less may do so by a calculator's rounding alone."""


@dataclass(frozen=True)
class Learned:
    """For one effect and rate of growth: each fold's coefficients from the other folds, (folds, regressors)."""

    regression: Floats
    correction: Floats


@dataclass(frozen=True)
class Model:
    plan: Plan
    first_stage: Floats | None
    support: Floats
    learned: dict[float, dict[str, Learned]]
    post_lasso: dict[float, Floats]
    linear_fits: dict[str, LinearFit]


@dataclass(frozen=True)
class Exposure:
    """How much a mean shows of single people: who adds to it, the absolute total, and the largest person's part."""

    persons: int
    total: float
    largest: float

    def __add__(self, other: "Exposure") -> "Exposure":
        return Exposure(self.persons + other.persons, self.total + other.total, max(self.largest, other.largest))

    @property
    def top_share(self) -> float:
        return self.largest / self.total if self.total else 0.0


@dataclass(frozen=True)
class Scores:
    means: Means
    sums: dict[Hashable, Floats]
    """Weighted sums of vectors that need no standard error."""
    exposures: dict[str, Exposure]
    """For income and, with a reform, for its other amounts."""

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(self.means + other.means, added(self.sums, other.sums), added(self.exposures, other.exposures))


def scores(sample: Sample, models: Mapping[GroupKey, Model], part: Partition) -> dict[GroupKey, Scores]:
    return {
        key: reduce(operator.add, (_scores(sample, model, block) for block in blocks(sample, model.plan, rows)))
        for key, rows in sample.read(part)[0].items()
        if (model := models.get(key))
    }


def _scores(sample: Sample, model: Model, block: Block) -> Scores:
    plan, series = model.plan, model.plan.series
    linear = linear_variables(sample, plan, block)
    control = control_variable(plan, block, linear, model.first_stage)
    columns = _described(plan, block) | _linear_scores(model, linear) | _reform_columns(sample, model, block)
    sums: dict[Hashable, Floats] = {}
    terms = slice(-len(series.terms), None)
    for growth, effects in model.learned.items():
        built = design(plan, block, control, growth)
        for name, learned in effects.items():
            regression = learned.regression[block.fold]
            residual = block.income - regression @ built.regressors
            correction = learned.correction[block.fold] @ built.regressors
            columns[growth, name] = regression[terms] @ built.effects[name] + correction * residual
            if name == "slope":
                columns[growth, "error"] = residual**2
            if model.first_stage is not None:
                # How the mean score moves with the first stage's coefficients (Newey 1994).
                by_control = regression[terms] @ series.derivative(np.eye(len(series.terms)), "control")
                moved = correction * (by_control @ built.regressors[terms]) - by_control @ built.effects[name]
                sums[growth, name] = linear @ (block.weight * moved)
        if growth in model.post_lasso:
            slope, income = block.slope * built.productivity, np.maximum(block.income, 0) / built.productivity
            virtual = block.virtual + np.clip(block.nonlabor, *plan.fences)
            term = series.slutsky(model.post_lasso[growth], slope, virtual, control, income)
            columns[growth, "slutsky"], columns[growth, "holds"] = term, (term <= 0).astype(float)
            nearest = np.searchsorted((SLUTSKY_GRID[1:] + SLUTSKY_GRID[:-1]) / 2, term)
            sums[growth, "slutsky"] = np.bincount(nearest, block.weight, len(SLUTSKY_GRID)).astype(float)
    return Scores(Means.of(columns, block.weight, block.starts), sums, _exposures(block, columns))


def _exposures(block: Block, columns: Mapping[Hashable, Floats]) -> dict[str, Exposure]:
    exposures = {}
    for name in ("income", "covered", "covered income", "new tax", "tax change", "at the top"):
        if name in columns:
            by_person = np.add.reduceat(block.weight * np.abs(columns[name]), block.starts)
            exposures[name] = Exposure(int(np.count_nonzero(by_person)), float(by_person.sum()), float(by_person.max()))
    return exposures


def _described(plan: Plan, block: Block) -> dict[Hashable, Floats]:
    deepest = np.maximum(block.budgets.gap_start, block.budgets.gap_end).max(axis=1)
    time = block.year.astype(np.float64) - plan.central_year
    return {
        "income": block.income,
        "detrended": block.income / np.exp(plan.trend * time),
        "time": time,
        "time squared": time**2,
        "time x income": time * block.income,
        "net_of_tax": block.slope,
        "nonconvex": (deepest > _ROUNDING)[block.budget],
        "bridged": (block.gap > _ROUNDING).astype(float),
    }


def _linear_scores(model: Model, linear: Floats) -> dict[Hashable, Floats]:
    columns: dict[Hashable, Floats] = {}
    for name, fit in model.linear_fits.items():
        influence = (fit.influence @ linear) * (fit.residual @ linear)
        columns |= {(name, i): score for i, score in enumerate(fit.coefficients[:, None] + influence)}
    if model.first_stage is not None:
        columns |= {("first stage", i): score for i, score in enumerate(linear * (model.first_stage @ linear))}
    return columns


def _reform_columns(sample: Sample, model: Model, block: Block) -> dict[Hashable, Floats]:
    """These are zero outside the reform's years."""
    names: tuple[str, ...] = (
        "covered",
        "covered income",
        "new tax",
        "tax change",
        "outside",
        "reform bridged",
        "at the top",
    )
    names += ("true new tax", "true tax change")
    values = np.zeros((len(names), len(block.year)))
    if (reform := block.reform) and sample.reform:
        rows, frame = reform.rows, block.frame[reform.rows]
        least, most = model.support[:, :, None]
        (old, true_old), (new, true_new) = (
            _taxes(sample, tax, frame) * block.scale[rows] for tax in (sample.tax, sample.reform)
        )
        change, true_change = _difference(new, old), _difference(true_new, true_old)
        probed = at_probes(model.plan, reform.after, reform.pair, block.nonlabor[rows])
        outside = ((probed < least - _ROUNDING) | (probed > most + _ROUNDING)).any(axis=(0, 2))
        real = block.income[rows]
        bridged = reform.after.linearize(reform.pair, np.maximum(real, 0))[2] > _ROUNDING
        at_top = np.abs(change) * (real > model.plan.top_percentile)
        values[:, rows] = np.ones(len(rows)), real, new, change, outside, bridged, at_top, true_new, true_change
    return dict(zip(names, values, strict=True)) if model.plan.reform_years else {}


def _taxes(sample: Sample, tax: Tax, frame: pl.DataFrame) -> Floats:
    """(2, rows): the nominal tax on recorded income, and a term whose mean is that of the tax on true income."""
    due, income = partial(tax.on(frame, scale=False).due, years(frame)), floats(frame, sample.income)
    share, amount = sample.spec.measurement_error, sample.spec.measurement_error_amount
    recorded = due(income)
    true = without_error(due, income, share, amount / sample.deflator(frame)) if share or amount else recorded
    return np.array([recorded, true])


def _difference(new: Floats, old: Floats) -> Floats:
    return np.where(np.isclose(new, old, rtol=1e-12, atol=0), 0, new - old)
