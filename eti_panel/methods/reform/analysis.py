"""`[[reform]]`: from a table to its findings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from eti_panel.engine.partitions import PERSON
from eti_panel.engine.samples import Flow
from eti_panel.errors import EstimationError
from eti_panel.findings import Finding, Regression
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.iv.checks.verdict import Verdict
from eti_panel.methods.iv.terms import Product
from eti_panel.methods.reform import cautions
from eti_panel.methods.reform.control_test import CONTROL_TEST, control_tests
from eti_panel.methods.reform.cross_sections import CrossSections
from eti_panel.methods.reform.event_study import EventStudy
from eti_panel.methods.reform.options import ReformOptions
from eti_panel.methods.reform.plan import Plan
from eti_panel.methods.reform.regression import Attempt, solve
from eti_panel.methods.reform.trend_differentials import TrendDifferentials

Design: TypeAlias = EventStudy | TrendDifferentials | CrossSections
_DESIGNS: dict[str, type[Design]] = {
    "event_study": EventStudy,
    "trend_differentials": TrendDifferentials,
    "cross_sections": CrossSections,
}
_LABELS = {
    "log_ntr": "Log net-of-tax rate",
    "pre_trend_test": "Test of parallel trends before the reform",
    CONTROL_TEST: "Test of the controls against lower incomes",
}


def estimate(specs: Sequence[ReformOptions], inputs: Inputs) -> list[Finding]:
    findings = []
    for spec in specs:
        try:
            findings += _findings(spec, inputs)
        except EstimationError as error:
            raise EstimationError(f"[[reform]] '{spec.name}' cannot be estimated: {_sentence(str(error))}") from None
    return findings


def _findings(spec: ReformOptions, inputs: Inputs) -> list[Finding]:
    with inputs.scratch() as store:
        design, stored = _DESIGNS[spec.design].build(Plan.of(spec, inputs), inputs, store)
        controls = stored.controls(design.plan)
        design_controls = [Product((name,)) for name in design.layout.controls]
        attempts = solve(design.plan, design.layout, stored.parts, [*design_controls, *controls], inputs)
    if all(isinstance(attempt.result, str) for attempt in attempts) and len({each.result for each in attempts}) == 1:
        raise EstimationError(attempts[0].result)
    tests = control_tests(design, attempts, inputs) if isinstance(design, EventStudy) and inputs.diagnostics else {}
    ids = required(inputs.register, "a register").ids
    return [
        _finding(design, attempt, stored.flow, controls, " * ".join(ids), tests.get(attempt.key, Verdict()))
        for attempt in attempts
    ]


def _finding(
    design: Design, attempt: Attempt, shared: Flow, controls: Sequence[Product], person: str, test: Verdict
) -> Finding:
    plan, solved = design.plan, attempt.result

    def named(keys: Sequence[Sequence[str]]) -> list[str]:
        return [" * ".join(person if name == PERSON else name for name in key) for key in keys]

    held, dimensions = named([*plan.controls, *plan.absorb]), named(plan.cluster)
    finding = Finding(
        plan.spec.name,
        plan.spec.kind,
        dict(zip(plan.spec.by, attempt.key, strict=True)),
        n=attempt.rows,
        persons=attempt.persons,
        sample=Flow((*shared.steps, *attempt.flow.steps)),
        specification=design.specification
        + f" It holds constant {', '.join(held)}." * bool(held)
        + " It uses the sampling weights." * bool(plan.weight)
        + f" Errors are clustered by {' and '.join(dimensions)}.",
        rests_on=(*design.rests_on, *cautions.shared_shocks(plan)),
    )
    if isinstance(solved, str):
        return replace(finding, warnings=(f"This cannot be estimated: {_sentence(solved)}",))
    exhibits, margin = design.exhibits(attempt.key, solved), solved.critical * solved.se
    control, treated = map(int, solved.cells.of_groups("persons"))
    fields = {
        "design": plan.spec.design,
        "coefficients": {"log_ntr": {"estimate": solved.elasticity, "se": solved.se}},
        "first_stage_f": solved.first_stage_f,
        "clusters": dict(zip(dimensions, solved.clusters, strict=True)),
        "treated_persons": treated,
        "control_persons": control,
    }
    kept = {position - len(design.layout.controls) for position in solved.fit.controls}
    rows = {
        "Design": plan.spec.design.replace("_", " ").capitalize(),
        "Controls": ", ".join(named(plan.controls)) or "None",
        "Fixed effects": ", ".join([*design.layout.effect_names, *named(plan.absorb)]) or "None",
        "Weights": plan.weight or "None",
        "Clustered by": ", ".join(dimensions),
    }
    return replace(
        finding,
        elasticity=solved.elasticity,
        se=solved.se,
        ci=(solved.elasticity - margin, solved.elasticity + margin),
        warnings=(
            *exhibits.warnings,
            *test.warnings,
            *cautions.of_inference(solved),
            *cautions.of_controls(controls, kept),
        ),
        fields={**fields, **exhibits.fields, **test.fields},
        counts=("clusters", "treated_persons", "control_persons"),
        support=exhibits.support,
        tables=exhibits.tables,
        charts=exhibits.charts,
        regression=Regression(min(solved.clusters) - 1, np.array([[solved.se**2]]), rows),
        labels=_LABELS,
    )


def _sentence(reason: str) -> str:
    return reason if reason.endswith("?") else f"{reason}."
