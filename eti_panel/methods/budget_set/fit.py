"""From a group's cross-products to its coefficients, with the checks that the budgets identify them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.budget_set.debias import CrossFit
from eti_panel.estimators.budget_set.linear import LinearFit, residuals, two_stage
from eti_panel.estimators.budget_set.series import Series, Size
from eti_panel.methods.budget_set.growth import GROWTH, growth_hint
from eti_panel.methods.budget_set.plan import Plan, make_plan
from eti_panel.methods.budget_set.products import Products, Wanted
from eti_panel.methods.budget_set.sample import Sample, Survey
from eti_panel.methods.budget_set.scores import Learned, Model
from eti_panel.methods.budget_set.variables import TAIL_DUMMIES, Linear, linear_positions

SLOPES = {"first segment": Linear.FIRST_SLOPE, "last segment": Linear.LAST_SLOPE, "mean": Linear.MEAN_SLOPE}
_PERSONS_A_FOLD = 20
_LEAST_SPREAD = 1e-4
"""A smaller standard deviation, of slopes or in units of mean income, is rounding, as of indexed thresholds."""
_MOST_INFLATION = 100
"""How many times the variance of a linear series a higher degree may have."""


@dataclass(frozen=True)
class Fit:
    model: Model
    linear: Floats
    """The mean cross-products of the linear variables."""
    sizes: dict[str, Size]
    """The series with which each effect is estimated. Effects that the budgets do not identify are left out."""
    warnings: tuple[str, ...]
    least_squares: dict[float, tuple[Ints, Floats]]
    """For each rate of growth: the slope effect's regressors, and their fit without a penalty."""


def planned(sample: Sample, survey: Survey) -> Plan:
    if survey.persons < _PERSONS_A_FOLD * sample.spec.folds:
        raise EstimationError(f"Cross-fitting needs at least {_PERSONS_A_FOLD} people for each fold.")
    if len(sample.spec.growth) > 1 and len(survey.years) == 1:
        raise EstimationError("A single year cannot tell rates of growth apart. Give one rate in `growth`.")
    plan = make_plan(sample, survey)
    if survey.rows < 3 * (plan.covariates + len(plan.series.terms)):
        raise EstimationError("There are too few rows for so many regressors. Lower `degree`, or drop covariates.")
    return plan


def exogenous(sample: Sample, plan: Plan) -> list[int]:
    """The linear variables that explain nonlabor income in the first stage, beside the instruments."""
    _, covariates, years = linear_positions(sample, plan)
    return [*covariates, *years, *SLOPES.values()]


def first_stage(sample: Sample, plan: Plan, linear: Floats) -> Floats:
    instruments, _, _ = linear_positions(sample, plan)
    return residuals(linear, [*exogenous(sample, plan), *instruments])[:, Linear.NONLABOR]


def fit(sample: Sample, wanted: Wanted, sums: Products, diagnostics: bool) -> Fit:
    plan, series, folds = wanted.plan, wanted.plan.series, range(sample.spec.folds)
    linear = sums.linear / sums.weights.sum()
    warnings = _check_variation(sample, plan, linear)
    crossed = {
        growth: CrossFit(
            np.array([sums.series[growth, k] for k in folds]), sums.weights, plan.covariates + TAIL_DUMMIES
        )
        for growth in wanted.growth
    }
    moments = {
        name: {growth: np.array([sums.moments[growth, k, name] for k in folds]) for growth in crossed}
        for name in dict.fromkeys(name for _, _, name in sums.moments)
    }
    outcome = moments.pop("outcome")
    if not _nonlabor_varies(sample, plan, linear):
        # The terms in virtual income then tell schedules apart, and their coefficients are no income effect.
        del moments["income"]
    sizes = {name: size for name, moment in moments.items() if (size := _size(series, crossed, moment))}
    growth_fit = _growth_fit(sample, plan, linear)
    if "slope" not in sizes:
        hint = "" if "growth" in sample.spec.model_fields_set else growth_hint(plan, linear, growth_fit)
        raise EstimationError(
            "The budget sets do not vary in enough ways to identify a change in all slopes, even with a linear series. "
            f"It takes more distinct schedules, or nonlabor income that varies.{hint}"
        )
    learned, post_lasso, plain = {}, {}, {}
    for growth, cross_fit in crossed.items():
        regressions = {size: cross_fit.fit(outcome[growth], series.within(size)) for size in set(sizes.values())}
        learned[growth] = {
            name: Learned(regressions[size][0], cross_fit.fit(moments[name][growth], series.within(size))[0])
            for name, size in sizes.items()
        }
        if diagnostics:
            plain[growth] = cross_fit.least_squares(outcome[growth], series.within(sizes["slope"]))
            _, penalty = regressions[sizes["slope"]]
            coefficients = cross_fit.post_lasso(outcome[growth], series.within(sizes["slope"]), penalty)
            # A fit that does not respond to the budget would pass the Slutsky check for nothing.
            if series.responds(coefficients):
                post_lasso[growth] = coefficients
    fits = _linear_fits(sample, plan, linear) if diagnostics else {}
    if growth_fit:
        fits[GROWTH] = growth_fit
    model = Model(plan, wanted.first_stage, sums.support, learned, post_lasso, fits)
    return Fit(model, linear, sizes, warnings, plain)


def _check_variation(sample: Sample, plan: Plan, linear: Floats) -> tuple[str, ...]:
    """Nonlabor income and assumed growth move the regressors too, so this looks at the tax's own slopes."""
    _, covariates, years = linear_positions(sample, plan)

    def varying(given: list[int]) -> set[Linear]:
        return {slope for slope in SLOPES.values() if _varies(linear, slope, given)}

    if not (slopes := varying(covariates)):
        beyond = " beyond the covariates" if varying(covariates[:1]) else ""
        raise EstimationError(
            f"The budget sets do not vary{beyond}: everyone has the same marginal rates at the same real incomes, "
            "which identifies nothing. The tax must differ between people or years."
        )
    warnings = []
    if slopes == {Linear.MEAN_SLOPE}:
        warnings.append("The lowest and the top marginal rate never vary, so a change in all slopes is extrapolated.")
    if not varying([*covariates, *years]):
        warnings.append("The tax varies only between years, so the estimate is only as good as the rate of `growth`.")
    return tuple(warnings)


def _nonlabor_varies(sample: Sample, plan: Plan, linear: Floats) -> bool:
    _, covariates, years = linear_positions(sample, plan)
    return plan.fences[0] < plan.fences[1] and _varies(linear, Linear.NONLABOR, [*covariates, *years])


def _varies(linear: Floats, variable: Linear, given: list[int]) -> bool:
    net = residuals(linear, given)[:, variable]
    return bool(net @ linear @ net > _LEAST_SPREAD**2)


def _size(series: Series, crossed: Mapping[float, CrossFit], moments: Mapping[float, Floats]) -> Size | None:
    """The largest series that the budgets support at every rate of growth. No response of income enters the choice."""

    def identified(size: Size) -> bool:
        return all(cross_fit.identifies(moments[growth], series.within(size)) for growth, cross_fit in crossed.items())

    def variances(size: Size) -> Floats:
        return np.array(
            [cross_fit.variance(moments[growth], series.within(size)) for growth, cross_fit in crossed.items()]
        )

    if not identified(Size(1)):
        return narrow if identified(narrow := Size(1, narrow=True)) else None
    limits = _MOST_INFLATION * variances(Size(1))
    return next(size for size in map(Size, range(series.degree, 0, -1)) if (variances(size) <= limits).all())


def _growth_fit(sample: Sample, plan: Plan, linear: Floats) -> LinearFit | None:
    """It has an income effect only where nonlabor income shows one."""
    excluded, covariates, _ = linear_positions(sample, plan)
    regressors: list[int] = [Linear.TIME, Linear.LOG_SLOPE]
    instruments = regressors
    if _nonlabor_varies(sample, plan, linear):
        regressors, instruments = [*regressors, Linear.VIRTUAL], [*regressors, *(excluded or [Linear.NONLABOR])]
    return two_stage(linear, Linear.DETRENDED, regressors, instruments, covariates)


def _linear_fits(sample: Sample, plan: Plan, linear: Floats) -> dict[str, LinearFit]:
    """The paper's Table 2. Without nonlabor income that varies, nothing can instrument virtual income."""
    instruments, covariates, years = linear_positions(sample, plan)
    regressors = [Linear.LOCAL_SLOPE]
    if _nonlabor_varies(sample, plan, linear):
        regressors, instruments = [*regressors, Linear.LOCAL_VIRTUAL], instruments or [Linear.NONLABOR]
    fits = {
        name: two_stage(linear, Linear.INCOME, regressors, [slope, *instruments], [*covariates, *years])
        for name, slope in SLOPES.items()
    }
    return {name: found for name, found in fits.items() if found}
