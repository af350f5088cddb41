"""A group's fields and warnings."""

import math
from dataclasses import replace
from typing import Any

from eti_panel.engine.partitions import YEAR
from eti_panel.estimators.budget_set.means import Value
from eti_panel.findings import Finding
from eti_panel.methods.budget_set import tables
from eti_panel.methods.budget_set.effects import Effects
from eti_panel.methods.budget_set.fit import Fit
from eti_panel.methods.budget_set.sample import Sample
from eti_panel.methods.budget_set.scores import Scores

_NAMES = {
    "slope": "slope effect",
    "income": "income effect",
    "reform": "reform's effect on income",
    "revenue": "reform's effect on revenue",
}
_WEAK_F = 10
_NOTABLE_SHARE = 0.01
_NOTABLE_TREND = 0.002


def describe(finding: Finding, sample: Sample, fit: Fit, scores: Scores, diagnostics: bool) -> Finding:
    effects, plan = Effects(sample, fit, scores), fit.model.plan
    means, slope = effects.means, effects.chosen("slope")
    digits, checked = _digits(finding.persons), effects.growth in fit.model.post_lasso
    fields = {
        **_with_se(effects, "slope_effect", slope * plan.unit),
        **_with_se(effects, "income_effect", effects.chosen("income") if "income" in fit.sizes else None),
        "slutsky_share": round(means[effects.growth, "holds"].value, digits) if checked else None,
        "growth": effects.growth,
        "degree": fit.sizes["slope"].degree,
        "rmse": effects.error(effects.growth) * plan.unit,
        "mean_income": means["income"].value * plan.unit,
        "mean_net_of_tax": means["net_of_tax"].value,
        "nonconvex_share": round(means["nonconvex"].value, digits),
        "bridged_share": round(means["bridged"].value, digits),
    }
    support: dict[tuple[str, ...], int] = {}
    top_shares: dict[tuple[str, ...], float] = {("mean_income",): scores.exposures["income"].top_share}
    if sample.spec.nonlabor_instrument:
        fields["first_stage_f"] = effects.first_stage_f()
    warnings = _warnings(sample, fit, effects, fields)
    if sample.reform:
        fields["prediction"] = None
    if plan.reform_years:
        covered, changed = (scores.exposures[name].persons for name in ("covered", "tax change"))
        fields["prediction"] = _prediction(effects, fit, _digits(covered))
        amounts = [scores.exposures[name].top_share for name in ("covered income", "new tax", "tax change")]
        support["prediction",], top_shares["prediction",] = changed or covered, max(amounts)
        warnings += _prediction_warnings(scores, fields["prediction"])
    elasticity = effects.elasticity(slope)
    se = means.se(elasticity)
    finding = replace(
        finding,
        elasticity=elasticity.value,
        se=se,
        ci=tables.interval(elasticity.value, se),
        fields=fields,
        support=support,
        top_shares=top_shares,
        warnings=(*fit.warnings, *_size_warnings(fit), *warnings),
    )
    if not diagnostics:
        return finding
    if not checked:
        unchecked = "The Lasso keeps no term of the series, so there is no response for the Slutsky check to test."
        finding = replace(finding, warnings=(*finding.warnings, unchecked))
    shown = [tables.slutsky(effects, scores, digits, finding.persons), tables.linearized(effects, fit)]
    if len(effects.rates) == 1:
        return replace(finding, tables=tuple(shown))
    return replace(finding, tables=(tables.growth(effects, fit), *shown), charts=tables.growth_charts(effects, fit))


def _digits(persons: float) -> int:
    """One step of a share rounded to these stands for at least ten people, so it gives away no small count."""
    return min(int(math.log10(persons / 10)), 4)


def _with_se(effects: Effects, name: str, estimate: Value | None) -> dict[str, Any]:
    return {name: estimate and estimate.value, f"{name}_se": estimate and effects.means.se(estimate)}


def _prediction(effects: Effects, fit: Fit, digits: int) -> dict[str, Any]:
    """Means over the rows in the reform's years. Revenue is the new tax on today's incomes, plus their response."""
    means, plan = effects.means, fit.model.plan
    income, revenue = (effects.chosen(name) if name in fit.sizes else None for name in ("reform", "revenue"))
    amounts = {
        "mean_income": income and means["covered income"] + income,
        "income_change": income,
        "mean_revenue": revenue and means["new tax"] + revenue,
        "revenue_change": revenue and means["tax change"] + revenue,
        "mechanical_revenue_change": means["tax change"],
    }
    fields: dict[str, Any] = {"years": list(plan.reform_years)}
    for name, amount in amounts.items():
        fields |= _with_se(effects, name, amount and amount / means["covered"] * plan.unit)
    return fields | {"outside_share": round((means["outside"] / means["covered"]).value, min(digits, 2))}


def _size_warnings(fit: Fit) -> list[str]:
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


def _warnings(sample: Sample, fit: Fit, effects: Effects, fields: dict[str, Any]) -> list[str]:
    warnings = []
    if "income" not in fit.sizes:
        warnings.append(
            "The income effect needs nonlabor income that varies within years. The Slutsky check is unreliable too."
        )
    if trend := _ignored_trend(sample, fit, effects):
        warnings.append(
            f"Mean real income changes by {trend:.1%} a year, and all of that is put down to the budget sets. "
            "Set `growth`, or absorb the year."
        )
    if len(effects.rates) > 1 and not effects.interior:
        warnings.append("The error is least at an end of `growth`. Widen the list: the errors take this rate as known.")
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


def _prediction_warnings(scores: Scores, prediction: dict[str, Any]) -> list[str]:
    warnings, means, change = [], scores.means, scores.exposures["tax change"].total
    if change and prediction["revenue_change"] is not None:
        warnings.append(
            "The predicted revenue takes recorded incomes as exact. Errors in income blur who is in which bracket, "
            "and `revenue_change_se` does not count that."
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


def _ignored_trend(sample: Sample, fit: Fit, effects: Effects) -> float | None:
    """A clear trend in income, where the study says nothing about growth or years."""
    spec, means = sample.spec, effects.means
    covariates = {name.lower() for name in (*spec.controls, *spec.absorb)}
    if "growth" in spec.model_fields_set or YEAR in covariates or len(fit.model.plan.years) == 1:
        return None
    time, income = means["time"], means["income"]
    trend = (means["time x income"] / income - time) / (means["time squared"] - time * time)
    return trend.value if abs(trend.value) > _NOTABLE_TREND + 2 * means.se(trend) else None
