"""From a solved model to its finding."""

from collections.abc import Container
from dataclasses import asdict, replace
from math import isfinite
from typing import Any

from eti_panel.engine.partitions import PERSON
from eti_panel.engine.samples import Flow
from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.fit import Fit
from eti_panel.estimators.iv.implications import Interval, Tail, implications
from eti_panel.estimators.iv.inference import Inference
from eti_panel.estimators.iv.student import critical_t
from eti_panel.estimators.iv.variance import Meat
from eti_panel.findings import Finding
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv import cautions
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.exhibits import CHARTS, detailed, tables, tail_threshold
from eti_panel.methods.iv.grid import label
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.solution import Solution
from eti_panel.panel.panel import Panel

_LEAST_TAIL = 30
"""People in the top tail."""


def report(model: Model, solution: Solution, panel: Panel, inputs: Inputs) -> Finding:
    spec, absorbed, inference, meat = model.case.spec, solution.absorbed, solution.inference, solution.meat
    group = dict(zip(spec.by, solution.group, strict=False))
    # The run's own account covers the study's panel, but not one that a grid builds.
    flow = solution.flow if panel is inputs.panel else Flow((*panel.flow.steps, *solution.flow.steps[1:]))
    rows, persons = (absorbed.moments.rows, absorbed.moments.persons) if absorbed else (0, solution.persons)
    finding = Finding(spec.name, spec.kind, group | label(model.case.point), n=rows, persons=persons, sample=flow)
    if absorbed is None or inference is None or meat is None:
        if not finding.group:
            raise EstimationError(f"[[iv]] '{spec.name}' cannot be estimated: {solution.failure}.")
        return replace(finding, warnings=(f"This cannot be estimated: {solution.failure}.",))
    errors, repaired = inference.standard_errors(meat)
    elasticity, se = float(inference.fit.coefficients[0]), float(errors[0])
    margin = critical_t(meat.clusters - 1) * se
    dimensions = [" * ".join(panel.ids if key == (PERSON,) else key) for key in model.sample.cluster]
    clusters = dict(zip(dimensions, solution.clusters, strict=True))
    coefficients = _coefficients(model, inference.fit, errors)
    support = _support(model, solution, absorbed, coefficients)
    fields = {"clusters": clusters, "coefficients": coefficients} | _strength(model, absorbed, inference, meat, inputs)
    if inputs.diagnostics:
        fields |= _overidentification(model, absorbed, inference, meat)
        if solution.placebo:
            fields["placebo"] = _placebo(solution.placebo)
            if solution.placebo.absorbed:
                support["placebo",] = solution.placebo.absorbed.moments.persons
        tail = solution.sums.get(("tail", tail_threshold(spec, panel)))
        fields["implications"] = None
        if tail and tail.persons >= _LEAST_TAIL:
            fields["implications"], support["implications",] = _implications(tail, elasticity, margin), tail.persons
    shown = detailed(model, inputs)
    return replace(
        finding,
        elasticity=elasticity,
        se=se,
        ci=(elasticity - margin, elasticity + margin),
        warnings=(
            *cautions.of_design(model),
            *cautions.of_inference(fields, repaired, inference.effective_clusters(meat)),
            *cautions.of_collinearity(model, inference.fit),
        ),
        fields=fields,
        counts=("clusters",),
        support=support,
        tables=tables(solution, panel, inputs) if shown else (),
        charts=CHARTS if shown else (),
    )


def _coefficients(model: Model, fit: Fit, errors: Floats) -> dict[str, dict[str, float]]:
    endogenous, controls = ([name for term in own for name in term.names] for own in (model.endogenous, model.controls))
    kept = [endogenous[own] for own in fit.endogenous] + [controls[own] for own in fit.controls]
    return {
        name: {"estimate": float(estimate), "se": float(se)}
        for name, estimate, se in zip(kept, fit.coefficients, errors, strict=False)
    }


def _support(model: Model, solution: Solution, absorbed: Absorbed, shown: Container[str]) -> dict[tuple[str, ...], int]:
    """The people behind each control's coefficient. That of a rare dummy, or against one, is their own residual."""
    least, support = solution.sums["support",].least(), dict[tuple[str, ...], int]()
    for term in model.named_controls:
        persons = {name: least.get(own, 0) for name, own in zip(term.names, absorbed.positions[term], strict=True)}
        references = [own for name, own in persons.items() if own and name not in shown]
        support |= {("coefficients", name): min([own, *references]) for name, own in persons.items() if name in shown}
    return support


def _strength(model: Model, absorbed: Absorbed, inference: Inference, meat: Meat, inputs: Inputs) -> dict[str, Any]:
    if model.sample.groups:
        statistic, count = absorbed.group_first_stage(model, inference.fit)
        return {"first_stage_f": statistic, "group_instruments": count, "effective_f": None, "anderson_rubin": None}
    fields: dict[str, Any] = {
        "first_stage_f": inference.first_stage_f(meat),
        "effective_f": _finite(inference.effective_f(meat)),
        "anderson_rubin": None,
    }
    if inputs.diagnostics and (intervals := inference.anderson_rubin(meat)) is not None:
        fields["anderson_rubin"] = {
            "intervals": [[_finite(low), _finite(high)] for low, high in intervals],
            "bounded": all(isfinite(high - low) for low, high in intervals),
        }
    return fields


def _overidentification(model: Model, absorbed: Absorbed, inference: Inference, meat: Meat) -> dict[str, Any]:
    if model.sample.groups or (hansen := inference.hansen_j(meat)) is None:
        return {"j_test": None}
    differences = {}
    for suspect in model.instruments:
        trusted = [term for source, own in model.instruments.items() if source != suspect for term in own]
        if (test := inference.difference_in_j(meat, absorbed.series(trusted))) is not None:
            differences[suspect] = asdict(test)
    return {"j_test": asdict(hansen), "difference_in_j": differences}


def _placebo(placebo: Solution) -> dict[str, Any] | None:
    if not (placebo.inference and placebo.meat):
        return None
    estimate, se = (
        float(placebo.inference.fit.coefficients[0]),
        float(placebo.inference.standard_errors(placebo.meat)[0][0]),
    )
    margin = critical_t(placebo.meat.clusters - 1) * se
    return {"estimate": estimate, "se": se, "ci": [estimate - margin, estimate + margin]}


def _implications(tail: Tail, elasticity: float, margin: float) -> dict[str, Any]:
    found = implications(tail, elasticity, margin)
    return {
        "pareto": _interval(found.pareto),
        "top_rate": found.top_rate,
        "revenue_maximizing_rate": _interval(found.revenue_maximizing_rate),
        "marginal_excess_burden": _interval(found.marginal_excess_burden),
    }


def _interval(interval: Interval) -> dict[str, Any]:
    return {"estimate": _finite(interval.estimate), "ci": [_finite(interval.low), _finite(interval.high)]}


def _finite(value: float) -> float | None:
    return value if isfinite(value) else None
