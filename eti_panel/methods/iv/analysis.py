"""`[[iv]]`: two-stage least squares on the panel."""

from collections import defaultdict
from collections.abc import Sequence

from eti_panel.engine.partitions import PERSON, Partition
from eti_panel.findings import Finding
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.iv.finding import report
from eti_panel.methods.iv.grid import label, with_curve
from eti_panel.methods.iv.models import Case, build_models
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.passes import solve
from eti_panel.methods.iv.placebo_reforms import with_placebo_reforms
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.build import EmptyPanelError


def estimate(specs: Sequence[IvOptions], inputs: Inputs) -> list[Finding]:
    """All the models on one panel share their two passes. A grid's other spans and floors get panels of their own."""
    options = required(inputs.panel, "a panel").options
    cases: dict[PanelOptions, list[Case]] = defaultdict(list)
    for number, table in enumerate(specs):
        table.check(options)
        for position, (point, spec) in enumerate(table.expand()):
            cases[table.panel_at(options, point)].append(Case(spec, point, (number, position)))
    findings: dict[tuple[int, int], list[Finding]] = {}
    for own, listed in cases.items():
        try:
            with inputs.panel_with(own) as panel:
                models, failed = build_models(listed, panel, inputs)
                for model, solved in zip(models, solve(models, panel, inputs), strict=True):
                    findings[model.case.place] = [report(model, group, panel, inputs) for group in solved]
                persons = inputs.workers.total(_persons, panel.parts) if failed else 0
        except EmptyPanelError as error:
            failed, persons = [(case, str(error)) for case in listed], 0
        for case, reason in failed:
            findings[case.place] = [
                Finding(case.spec.name, "iv", label(case.point), persons=persons, warnings=(reason,))
            ]
    tables: list[list[Finding]] = [[] for _ in specs]
    for place in sorted(findings):
        tables[place[0]] += findings[place]
    found = [finding for spec, own in zip(specs, tables, strict=True) for finding in with_curve(spec, own, inputs)]
    return with_placebo_reforms(specs, found, inputs, estimate)


def _persons(part: Partition) -> int:
    return part.read([PERSON]).n_unique()
