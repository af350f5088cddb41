"""A group's fields and warnings."""

import math
from dataclasses import asdict, replace
from typing import Any

from eti_panel.estimators.budget_set.means import Value
from eti_panel.estimators.budget_set.misfit import Misfit
from eti_panel.findings import Finding
from eti_panel.methods.budget_set import cautions, tables
from eti_panel.methods.budget_set.effects import Effects
from eti_panel.methods.budget_set.fit import Fit
from eti_panel.methods.budget_set.growth import fitted_growth
from eti_panel.methods.budget_set.sample import Sample
from eti_panel.methods.budget_set.scores import Scores


def describe(
    finding: Finding, sample: Sample, fit: Fit, scores: Scores, test: Misfit | None, diagnostics: bool
) -> Finding:
    effects, plan = Effects(sample, fit, scores), fit.model.plan
    means, slope = effects.means, effects.chosen("slope")
    digits, checked = _digits(finding.persons), effects.growth in fit.model.post_lasso
    growth = fitted_growth(plan, means)
    fields = {
        **_with_se(effects, "slope_effect", slope * plan.unit),
        **_with_se(effects, "income_effect", effects.chosen("income") if "income" in fit.sizes else None),
        "slutsky_share": round(means[effects.growth, "holds"].value, digits) if checked else None,
        "growth": effects.growth,
        "fitted_growth": growth and growth.rate,
        "fitted_growth_se": growth and growth.se,
        "fit_test": test and asdict(test),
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
    warnings = [
        *cautions.rejections(sample, fit, effects, test),
        *fit.warnings,
        *cautions.size_cautions(fit),
        *cautions.input_cautions(sample, fit, fields),
        *cautions.growth_cautions(sample.spec, fit, effects, growth),
    ]
    if sample.reform:
        fields["prediction"] = None
    if plan.reform_years:
        covered, changed = (scores.exposures[name].persons for name in ("covered", "tax change"))
        fields["prediction"] = _prediction(effects, fit, _digits(covered))
        amounts = [scores.exposures[name].top_share for name in ("covered income", "new tax", "tax change")]
        support["prediction",], top_shares["prediction",] = changed or covered, max(amounts)
        warnings += cautions.prediction_cautions(sample.spec, scores, fields["prediction"])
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
        warnings=tuple(warnings),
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
    new_tax, mechanical = means["true new tax"], means["true tax change"]
    amounts = {
        "mean_income": income and means["covered income"] + income,
        "income_change": income,
        "mean_revenue": revenue and new_tax + revenue,
        "revenue_change": revenue and mechanical + revenue,
        "mechanical_revenue_change": mechanical,
    }
    fields: dict[str, Any] = {"years": list(plan.reform_years)}
    for name, amount in amounts.items():
        fields |= _with_se(effects, name, amount and amount / means["covered"] * plan.unit)
    return fields | {"outside_share": round((means["outside"] / means["covered"]).value, min(digits, 2))}
