"""Warnings in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count, pairwise
from typing import Any

from eti_panel.engine.samples import Flow
from eti_panel.estimators.iv.fit import Fit
from eti_panel.hints import quoted
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.options import lag_of
from eti_panel.methods.iv.terms import AtLevel, Product, Term, YearSlopes
from eti_panel.panel.columns import made_columns
from eti_panel.panel.panel import Panel

WEAK_F = 10
FEW_CLUSTERS = 30
FEW_EFFECTIVE_CLUSTERS = 5


def of_design(model: Model) -> list[str]:
    spec, found = model.case.spec, []
    lagged, base_year = any(map(lag_of, spec.instrument)), {"log_income", spec.income_behind("synthetic")}
    if spec.method == "least_squares":
        return []
    if lagged and any(base_year & set(term.columns) for term in model.controls):
        found.append(
            "A lagged instrument is combined with an exogenous control for base-year income. That control carries "
            "the transitory shock which the lag avoids, and can bias the estimate several times over. Take the control "
            "from the lagged income (income_control_lag), or instrument it (instrument_income_control)."
        )
    if lagged and spec.control_is_instrumented and any(base_year & set(term.columns) for term in model.excluded):
        found.append(
            "A lagged instrument is combined with one built on base-year income, which brings the function of that "
            "income along as an instrument. So the model still takes base-year income to be exogenous."
        )
    if spec.instrument_income_control and spec.income_control != "none" and not spec.control_is_instrumented:
        found.append(
            "instrument_income_control has no effect: the instrument comes from the same year as the income control, "
            "which is then its own instrument."
        )
    if model.sample.groups:
        found.append(
            "With group instruments the first-stage F is the classical one, without clusters. Many small groups pull "
            "the estimate toward least squares."
        )
    return found


def of_strength(fields: Mapping[str, Any]) -> list[str]:
    found = []
    name, strength = "effective first-stage F", fields["effective_f"]
    if strength is None:
        name, strength = "first-stage F", fields["first_stage_f"]
    if fields["first_stage_f"] is None:
        found.append(
            "There is no first-stage F: the instruments predict the regressor exactly, or outnumber the clusters."
        )
    if strength is not None and strength < WEAK_F:
        advice = " Use the Anderson-Rubin interval." if fields["anderson_rubin"] else ""
        found.append(
            f"The instrument is weak: the {name} is {strength:.1f}, below {WEAK_F}. The estimate may be biased and "
            f"its interval too narrow.{advice}"
        )
    weak = [rate for rate, f in list(fields.get("conditional_f", {}).items())[1:] if f is not None and f < WEAK_F]
    if weak:
        found.append(
            f"The conditional first-stage F of {quoted(weak)} is below {WEAK_F}: the law hardly moves that rate apart "
            "from the others. Every elasticity of the model may then be biased. Leave that margin out of `rates`."
        )
    return found


def of_inference(fields: Mapping[str, Any], repaired: bool, effective_clusters: float | None) -> list[str]:
    found = [
        f"There are only {clusters} clusters of {dimension}. With fewer than {FEW_CLUSTERS}, the standard error is "
        "unreliable, and often too small."
        for dimension, clusters in fields["clusters"].items()
        if clusters < FEW_CLUSTERS
    ]
    enough = min(fields["clusters"].values()) >= FEW_CLUSTERS
    if enough and effective_clusters is not None and effective_clusters < FEW_EFFECTIVE_CLUSTERS:
        found.append(
            "Most of the instrument's variation lies in a few clusters, as when one region alone has a reform. "
            "The standard error can then be far too small."
        )
    if repaired:
        found.append("The multi-way clustered variance was negative, and was repaired by its eigenvalues.")
    if (test := fields.get("j_test")) and test["p_value"] < 0.05:
        found.append(f"The instruments disagree: Hansen's J test rejects them (p = {test['p_value']:.3f}).")
    return found


def of_outcome(model: Model, flow: Flow, panel: Panel, inputs: Inputs) -> list[str]:
    name, column = model.case.spec.outcome, model.outcome[0].columns[0]
    if column.lower() == name.lower():
        known = inputs.register or column in [*made_columns(panel.options, panel.margins), *dict(panel.notes)]
        return (
            [] if known else [f"The panel has no dlog_{name}, so the outcome is {name} as it is, not a change in logs."]
        )
    losses = {step: rows / before for (_, before), (step, rows) in pairwise(flow.steps) if before}
    if losses.get(f"{column} is known", 1) >= 0.5:
        return []
    other = name[1:] if name.startswith("-") else f"-{name}"
    return [
        f"Most pairs are left out, because {name} is not positive in both years. If it is negative for most, use "
        f'"{other}" in `outcomes` and `outcome`. To keep zeros and both signs, list it in `components` of [panel].'
    ]


def of_collinearity(model: Model, fit: Fit) -> list[str]:
    roles = [(model.endogenous, fit.endogenous), (model.controls, fit.controls)]
    roles += [] if model.sample.groups else [(tuple(model.excluded), fit.instruments)]
    dropped = [name for terms, kept in roles for name in _dropped(terms, set(kept))]
    dropped = list(dict.fromkeys(dropped)) if model.case.spec.method != "2sls" else dropped
    return [f"Dropped as collinear with the fixed effects or other variables: {quoted(dropped)}."] if dropped else []


def _dropped(terms: Sequence[Term], kept: set[int]) -> Iterator[str]:
    """Some dummies of a text column always go, as one year's slope does. A rare level's label can name a person."""
    positions = count()
    for term in terms:
        lost = [name for name in term.names if next(positions) not in kept]
        if isinstance(term, YearSlopes | AtLevel):
            continue
        if not (isinstance(term, Product) and term.has_dummies):
            yield from lost
        elif len(lost) == len(term.names):
            yield " * ".join(term.columns)
