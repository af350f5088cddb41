"""What a reader must know before trusting an estimate."""

import math
from typing import Any

from eti_panel.engine.partitions import YEAR
from eti_panel.estimators.budget_set.misfit import Misfit
from eti_panel.methods.budget_set.effects import Effects
from eti_panel.methods.budget_set.fit import Fit
from eti_panel.methods.budget_set.growth import Growth
from eti_panel.methods.budget_set.options import BudgetSetOptions
from eti_panel.methods.budget_set.sample import Sample
from eti_panel.methods.budget_set.scores import Scores

REJECTED = "The data reject the model"
_NAMES = {
    "slope": "slope effect",
    "income": "income effect",
    "reform": "reform's effect on income",
    "revenue": "reform's effect on revenue",
}
_WEAK_F = 10
_NOTABLE_SHARE = 0.01
_NOTABLE_TREND = 0.002
_ERROR_KEYS = {"measurement_error", "measurement_error_amount"}
_LEVEL = 0.001
_NOTABLE_BIAS = 0.1
_NOTABLE_ELASTICITY = 0.03
_USELESS_SE = 1.0


def rejections(sample: Sample, fit: Fit, effects: Effects, test: Misfit | None) -> list[str]:
    """In a large register every test rejects, so a fault must also be large enough to move the elasticity."""
    means, elasticity = effects.means, effects.elasticity(effects.chosen("slope"))
    warnings, se = [], means.se(elasticity)
    # The product is the most that gaps of the size found, beyond chance, could move the estimate.
    if test and test.p_value < _LEVEL and se * math.sqrt(test.statistic - test.df) > _NOTABLE_BIAS:
        warnings.append(
            f"{REJECTED}: mean income differs between years or tax groups in ways that the budget sets do not explain "
            f"(p < {_LEVEL}). The estimate puts such differences down to the tax, so do not rely on it. "
            f"{_remedy(sample, fit)}"
        )
    compensated = elasticity
    if "income" in fit.sizes:
        compensated = elasticity - effects.chosen("income") * means["net_of_tax"]
    if compensated.value + 3 * means.se(compensated) < -_NOTABLE_ELASTICITY:
        unless = "" if "income" in fit.sizes else ", unless the income effect is that large"
        warnings.append(
            f"{REJECTED}: income falls when the net-of-tax rate rises, which people who maximize utility would not "
            f"choose{unless}. Those who face different taxes probably differ in other ways too. "
            f"{'' if warnings else _remedy(sample, fit)}".rstrip()
        )
    if se > _USELESS_SE:
        warnings.append(
            "The standard error is above 1, so these data say nothing about the elasticity. It takes more people, or "
            "taxes that differ more between like people."
        )
    return warnings


def _covariates(spec: BudgetSetOptions) -> set[str]:
    return {name.lower() for name in (*spec.controls, *spec.absorb)}


def _remedy(sample: Sample, fit: Fit) -> str:
    groupings = [YEAR] * (len(fit.model.plan.years) > 1) + [*fit.model.plan.tax_traits]
    free = [name for name in groupings if name.lower() not in _covariates(sample.spec)]
    absorb = f"add {' and '.join(repr(name) for name in free)} to `absorb`, " if free else ""
    return f"You can {absorb}put traits such as age in `controls`, or choose more alike people with `where`."


def growth_cautions(spec: BudgetSetOptions, fit: Fit, effects: Effects, fitted: Growth | None) -> list[str]:
    warnings = []
    if len(effects.rates) > 1 and not effects.interior:
        warnings.append("The error is least at an end of `growth`. Widen the list: the errors take this rate as known.")
    if YEAR in _covariates(spec) or len(fit.model.plan.years) == 1:
        return warnings
    given = "growth" in spec.model_fields_set
    if fitted and fitted.differs_from(effects.growth):
        low, high = (fitted.rate + sign * 1.96 * fitted.se for sign in (-1, 1))
        warnings.append(
            f"The data point to productivity growth of {fitted.rate:.2%} a year. The gap to the rate used is put "
            f"down to the budget sets. Set `growth = {fitted.rate:.4f}`, and see how the estimate moves "
            f"from {low:.4f} to {high:.4f}. Or absorb the year, if the tax differs within years."
        )
    elif not fitted and not given and _has_trend(effects):
        warnings.append(
            "Real income has a trend, and all of it is put down to the budget sets. Absorb the year, or set `growth` "
            "to the growth of productivity, which these data cannot tell. It is the growth of income over one plus "
            "the elasticity."
        )
    return warnings


def _has_trend(effects: Effects) -> bool:
    means = effects.means
    time = means["time"]
    trend = (means["time x income"] / means["income"] - time) / (means["time squared"] - time * time)
    return abs(trend.value) > _NOTABLE_TREND + 2 * means.se(trend)


def size_cautions(fit: Fit) -> list[str]:
    degree, warnings = fit.model.plan.series.degree, []
    for name, size in fit.sizes.items():
        if size.narrow:
            warnings.append(
                f"The budget sets are too few to show at which incomes people respond: the {_NAMES[name]} comes from "
                "a linear series with two distributions, and rests on that form."
            )
        elif size.degree < degree:
            warnings.append(
                f"The budget sets vary too little for degree {degree}: the {_NAMES[name]} is estimated at degree "
                f"{size.degree}."
            )
    lost = [name for name in ("reform", "revenue") if fit.model.plan.reform_years and name not in fit.sizes]
    return warnings + [f"The budget sets do not identify the {_NAMES[name]}." for name in lost]


def input_cautions(sample: Sample, fit: Fit, fields: dict[str, Any]) -> list[str]:
    warnings = []
    if "income" not in fit.sizes:
        warnings.append(
            "The income effect needs nonlabor income that varies within years. The Slutsky check is unreliable too."
        )
    if fields.get("first_stage_f", math.inf) < _WEAK_F:
        warnings.append(f"The instrument for nonlabor income is weak: the first-stage F is below {_WEAK_F}.")
    if fields["bridged_share"] >= _NOTABLE_SHARE and not sample.spec.nonconvex_terms:
        warnings.append(
            f"{fields['bridged_share']:.0%} of incomes lie where the budget set is not convex and its hull stands in "
            "for it. Compare with `nonconvex_terms = true`."
        )
    if sample.reform and not fit.model.plan.reform_years:
        warnings.append("The reform's schedules list none of this group's years, so there is no prediction.")
    return warnings


def prediction_cautions(spec: BudgetSetOptions, scores: Scores, prediction: dict[str, Any]) -> list[str]:
    warnings, means, change = [], scores.means, scores.exposures["tax change"].total
    if change and prediction["revenue_change"] is not None and not spec.model_fields_set & _ERROR_KEYS:
        warnings.append(
            "The predicted revenue takes recorded incomes as exact. Errors in income blur who is in which bracket, "
            "and `revenue_change_se` does not count that. Give their size in `measurement_error`, or set it to 0."
        )
    if scores.exposures["at the top"].total > change / 2:
        warnings.append(
            "Most of the reform's tax change falls on the highest 1% of incomes. The series cannot tell their response "
            "from that of other high incomes, so the predicted response may be far off, whatever its standard error."
        )
    if (means["reform bridged"] / means["covered"]).value >= _NOTABLE_SHARE:
        warnings.append(
            "The reform's budget sets are not convex at some people's incomes. The predicted revenue response is that "
            "of their convex hulls: it leaves out notches and falling rates."
        )
    if (share := prediction["outside_share"]) >= _NOTABLE_SHARE:
        warnings.append(
            f"For {share:.0%} of people the reform lies outside the budget sets observed: the prediction extrapolates."
        )
    return warnings
