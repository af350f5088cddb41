"""`[[iv]]`: two-stage least squares on the panel."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

from eti_panel.engine.partitions import PERSON, Partition
from eti_panel.findings import Finding
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.iv.build import Builder
from eti_panel.methods.iv.checks.plan import with_checks
from eti_panel.methods.iv.finding import report
from eti_panel.methods.iv.grid import label, with_curve
from eti_panel.methods.iv.models import Case
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.passes import solve
from eti_panel.methods.iv.placebo_reforms import with_placebo_reforms
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.build import EmptyPanelError
from eti_panel.panel.panel import Panel


def estimate(specs: Sequence[IvOptions], inputs: Inputs) -> list[Finding]:
    """All the models on one panel share their two passes. A grid's other spans and floors get panels of their own."""
    given = required(inputs.panel, "a panel")
    # A panel that was read from files does not say which of its columns are the register's.
    added = [name for name, _ in given.notes] if inputs.register else given.columns
    cases: dict[PanelOptions, list[Case]] = defaultdict(list)
    for number, table in enumerate(specs):
        table.check(given.options, added)
        needed = table.panel_needed(given.options)
        for position, (point, spec) in enumerate(table.expand()):
            cases[spec.panel_at(needed, point)].append(Case(spec, point, (number, position)))
    findings: dict[tuple[int, int], list[Finding]] = {}
    for wanted, listed in cases.items():
        try:
            with inputs.panel_with(wanted) as panel:
                estimated, failed = _on_panel(listed, panel, inputs)
                findings |= estimated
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
    found = [finding for spec, table in zip(specs, tables, strict=True) for finding in with_curve(spec, table, inputs)]
    return with_placebo_reforms(specs, found, inputs, estimate)


def _on_panel(
    cases: Sequence[Case], panel: Panel, inputs: Inputs
) -> tuple[dict[tuple[int, int], list[Finding]], list[tuple[Case, str]]]:
    """The findings of each case, by its place, and the cases that have no model."""
    builder = Builder(panel, inputs)
    models, failed = builder.all(cases)
    if inputs.diagnostics or inputs.checks:
        models = with_checks(models, builder, inputs)
    findings = {}
    solved = zip(models, solve(models, panel, inputs), strict=True)
    for place, of_case in groupby(solved, lambda pair: pair[0].case.place):
        levels, solutions = zip(*of_case, strict=True)
        groups = zip(*solutions, strict=True)
        findings[place] = [finding for group in groups for finding in report(levels, group, panel, inputs)]
    return findings, failed


def _persons(part: Partition) -> int:
    return part.read([PERSON]).n_unique()
