"""Send each specification to the module of its kind."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from eti_panel.analyses.inputs import Inputs
from eti_panel.findings import Finding
from eti_panel.options.base import AnalysisOptions


def estimate(specs: Sequence[AnalysisOptions], inputs: Inputs) -> list[Finding]:
    """Each kind's module has `estimate(specs, inputs)`, and gets all its specifications so that they share passes."""
    findings: list[Finding] = []
    for kind in dict.fromkeys(spec.kind for spec in specs):
        # Imported on demand: a study pays only for the estimators that it uses.
        module = import_module(f"eti_panel.analyses.{kind}")
        own = [spec for spec in specs if spec.kind == kind]
        findings += module.estimate(own, replace(inputs, earlier=(*inputs.earlier, *findings)))
    return findings
