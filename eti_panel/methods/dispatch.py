"""Find the folder of each kind of analysis."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from eti_panel.findings import Finding
from eti_panel.methods.inputs import Inputs
from eti_panel.options.analysis import AnalysisOptions


def options_of(kind: str) -> type[AnalysisOptions]:
    defined = vars(import_module(f"eti_panel.methods.{kind}.options")).values()
    tables = (item for item in defined if isinstance(item, type) and issubclass(item, AnalysisOptions))
    return next(table for table in tables if getattr(table, "kind", None) == kind)


def estimate(specs: Sequence[AnalysisOptions], inputs: Inputs) -> list[Finding]:
    """A kind gets all its specifications at once, so that they share passes."""
    findings: list[Finding] = []
    for kind in dict.fromkeys(spec.kind for spec in specs):
        # Imported on demand: a study pays only for the estimators that it uses.
        analysis = import_module(f"eti_panel.methods.{kind}.analysis")
        of_kind = {spec.name: spec for spec in specs if spec.kind == kind}
        for finding in analysis.estimate(list(of_kind.values()), replace(inputs, earlier=(*inputs.earlier, *findings))):
            findings.append(replace(finding, title=of_kind[finding.name].title, note=of_kind[finding.name].note))
    return findings
