"""From a solved model to its finding."""

from collections.abc import Container, Sequence
from dataclasses import asdict, replace
from math import isfinite
from typing import Any

import numpy as np

from eti_panel.engine.partitions import PERSON
from eti_panel.engine.samples import Flow
from eti_panel.errors import EstimationError
from eti_panel.estimators.iv.fit import Fit
from eti_panel.estimators.iv.implications import Interval, Tail, implications
from eti_panel.estimators.iv.inference import Inference
from eti_panel.estimators.iv.student import critical_t
from eti_panel.estimators.iv.variance import Meat
from eti_panel.findings import Finding, Regression
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv import cautions, wording
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.checks.assess import assess
from eti_panel.methods.iv.exhibits import detailed, exhibits, has_tables, tail_threshold
from eti_panel.methods.iv.grid import label
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.response import PATH, PATH_CHART, path_table, response_fields
from eti_panel.methods.iv.solution import Solution
from eti_panel.methods.iv.terms import AtLevel, picked
from eti_panel.panel.panel import Panel

_LEAST_TAIL = 30
"""People in the top tail."""


def report(models: Sequence[Model], solutions: Sequence[Solution], panel: Panel, inputs: Inputs) -> list[Finding]:
    """The findings of one table or grid point in one `by` group: one, or one for each level of `interact`."""
    model, solution = models[0], solutions[0]
    spec, absorbed = model.case.spec, solution.absorbed
    group, point = dict(zip(spec.by, solution.group, strict=False)), label(model.case.point)
    # The run's account covers the study's panel, but not one that a grid builds.
    flow = solution.flow if panel is inputs.panel else Flow((*panel.flow.steps, *solution.flow.steps[1:]))
    rows, persons = (absorbed.moments.rows, absorbed.moments.persons) if absorbed else (0, solution.persons)
    whole = Finding(spec.name, spec.kind, group | point, n=rows, persons=persons, sample=flow)
    whole = replace(whole, specification=wording.specification(model))
    if not any(solved.inference for solved in solutions):
        reason = solution.failure
        if spec.interact and absorbed:
            reason += f". Each level of '{spec.interact}' needs a tax change; leave the others out with `where`"
        if not whole.group:
            raise EstimationError(f"[[iv]] '{spec.name}' cannot be estimated: {reason}.")
        unnamed = {spec.interact: None} if spec.interact else {}
        return [replace(whole, group=group | unnamed | point, warnings=(f"This cannot be estimated: {reason}.",))]
    if not spec.interact:
        return [_estimated(whole, model, solution, panel, inputs)]
    findings = []
    for model, solution in zip(models, solutions, strict=True):
        assert model.level
        rows, persons = map(int, solution.sums.get(("level", model.level.column, model.level.value), (0, 0)))
        sample, labelled = flow.then(f"at this level of {spec.interact}", rows), {spec.interact: model.level.value}
        finding = replace(whole, group=group | labelled | point, n=rows, persons=persons, sample=sample)
        if solution.inference:
            findings.append(_estimated(finding, model, solution, panel, inputs))
        elif rows:
            findings.append(replace(finding, warnings=(f"This cannot be estimated: {solution.failure}.",)))
    # With the other levels' estimates, the test would give away that of a level which is withheld.
    fewest: dict[tuple[str, ...], int] = {("equality_test",): min(finding.persons for finding in findings)}
    return [replace(finding, support={**finding.support, **fewest}) for finding in findings]


def _estimated(finding: Finding, model: Model, solution: Solution, panel: Panel, inputs: Inputs) -> Finding:
    spec, absorbed, inference, meat = model.case.spec, solution.absorbed, solution.inference, solution.meat
    assert absorbed and inference and meat
    errors, repaired = inference.standard_errors(meat)
    elasticity, se = float(inference.fit.coefficients[0]), float(errors[0])
    margin = critical_t(meat.clusters - 1) * se
    dimensions = [" * ".join(panel.ids if key == (PERSON,) else key) for key in model.sample.cluster]
    shown = _shown_coefficients(model, inference.fit, len(errors))
    coefficients = {
        name: {"estimate": float(inference.fit.coefficients[place]), "se": float(errors[place])}
        for name, place in shown.items()
    }
    support = _support(model, solution, absorbed, coefficients)
    fields = {"clusters": dict(zip(dimensions, solution.clusters, strict=True)), "coefficients": coefficients}
    fields |= _strength(model, absorbed, inference, meat, inputs)
    if model.level:
        fields["equality_test"] = _equality_test(model, inference, meat)
    if inputs.diagnostics:
        fields |= _overidentification(model, absorbed, inference, meat)
        if panel.options.placebo:
            fields["placebo"] = _placebo(solution.placebo)
            if solution.placebo and solution.placebo.absorbed:
                support["placebo",] = solution.placebo.absorbed.moments.persons
        tail = solution.sums.get(("tail", tail_threshold(spec, panel)))
        fields["implications"] = None
        if tail and tail.persons >= _LEAST_TAIL:
            fields["implications"], support["implications",] = _implications(tail, elasticity, margin), tail.persons
    verdict, places = assess(model, solution, panel, inputs.min_cell), list(shown.values())
    tables, charts = exhibits(solution, panel, inputs) if has_tables(model, inputs) else ((), ())
    if spec.response_lags:
        fields |= (response := response_fields(model, inference, meat))
        if response[PATH] and detailed(model, inputs):
            tables, charts = (path_table(response[PATH]), *tables), (PATH_CHART, *charts)
    return replace(
        finding,
        elasticity=elasticity,
        se=se,
        ci=(elasticity - margin, elasticity + margin),
        warnings=(
            *cautions.of_design(model),
            *(cautions.of_strength(fields) if spec.method == "2sls" else ()),
            *cautions.of_inference(fields, repaired, inference.effective_clusters(meat)),
            *cautions.of_collinearity(model, inference.fit),
            *cautions.of_outcome(model, solution.flow, panel, inputs),
            *verdict.warnings,
            *solution.warnings,
        ),
        fields={**fields, **verdict.fields},
        counts=("clusters",),
        support={**support, **verdict.support},
        tables=tables,
        charts=charts,
        rests_on=wording.rests_on(model),
        regression=Regression(
            meat.clusters - 1,
            inference.covariance(meat)[np.ix_(places, places)],
            wording.table_foot(model),
            _minor(model),
        ),
        labels=wording.labels(spec),
    )


def _shown_coefficients(model: Model, fit: Fit, with_errors: int) -> dict[str, int]:
    """The place of each among the fit's regressors. Another level's are left to its own finding."""
    kept = picked(model.endogenous, fit.endogenous) + picked(model.controls, fit.controls)
    return {
        name: place
        for place, (term, name) in enumerate(kept[:with_errors])
        if not (isinstance(term, AtLevel) and model.level and term.level != model.level.value)
    }


def _minor(model: Model) -> tuple[str, ...]:
    """The coefficients of the income control and the income trends."""
    incomes = {model.case.spec.control_income, *map(model.case.spec.income_behind, model.case.spec.instrument)}
    terms = [term for term in (*model.endogenous, *model.controls) if term not in model.named_controls]
    return tuple(name for term in terms if incomes & set(term.columns) for name in term.names)


def _equality_test(model: Model, inference: Inference, meat: Meat) -> dict[str, Any] | None:
    kept = picked(model.endogenous, inference.fit.endogenous)
    places = [place for place, (term, name) in enumerate(kept) if isinstance(term, AtLevel) and name == kept[0][1]]
    test = inference.joint_test(meat, np.diff(np.eye(len(kept))[places], axis=0))
    return asdict(test) if test else None


def _support(model: Model, solution: Solution, absorbed: Absorbed, shown: Container[str]) -> dict[tuple[str, ...], int]:
    """The people behind each control's coefficient. That of a rare dummy, or against one, is their own residual."""
    least, support = solution.sums["support",].least(), dict[tuple[str, ...], int]()
    for term in model.watched:
        persons = {name: least.get(place, 0) for name, place in zip(term.names, absorbed.positions[term], strict=True)}
        references = [count for name, count in persons.items() if count and name not in shown]
        support |= {
            ("coefficients", name): min([count, *references]) for name, count in persons.items() if name in shown
        }
    return support


def _strength(model: Model, absorbed: Absorbed, inference: Inference, meat: Meat, inputs: Inputs) -> dict[str, Any]:
    fields: dict[str, Any] = {"first_stage_f": None, "effective_f": None, "anderson_rubin": None}
    if model.case.spec.method != "2sls":
        return fields
    if model.sample.groups:
        statistic, count = absorbed.group_first_stage(model, inference.fit)
        return fields | {"first_stage_f": statistic, "group_instruments": count}
    # Most instruments belong to the other levels, and would only dilute this one's F.
    fields["first_stage_f"] = inference.conditional_f(meat, 0) if model.level else inference.first_stage_f(meat)
    fields["effective_f"] = _finite(inference.effective_f(meat))
    if model.case.spec.rates:
        margins = enumerate(model.margins(inference.fit))
        fields["conditional_f"] = {name: inference.conditional_f(meat, place) for place, name in margins}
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
        trusted = [term for source, terms in model.instruments.items() if source != suspect for term in terms]
        if (test := inference.difference_in_j(meat, absorbed.series(trusted))) is not None:
            differences[suspect] = asdict(test)
    return {"j_test": asdict(hansen), "difference_in_j": differences}


def _placebo(placebo: Solution | None) -> dict[str, Any] | None:
    if not (placebo and placebo.inference and placebo.meat):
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
