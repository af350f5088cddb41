"""Find the folder of each kind of analysis."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from eti_panel.findings import Finding
from eti_panel.methods.inputs import Inputs
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.registers.labels import Glossary, expression_doubts


def options_of(kind: str) -> type[AnalysisOptions]:
    defined = vars(import_module(f"eti_panel.methods.{kind}.options")).values()
    tables = (item for item in defined if isinstance(item, type) and issubclass(item, AnalysisOptions))
    return next(table for table in tables if getattr(table, "kind", None) == kind)


def estimate(specs: Sequence[AnalysisOptions], inputs: Inputs) -> list[Finding]:
    """A kind gets all its specifications at once, so that they share passes."""
    findings: list[Finding] = []
    specs = [_labels(spec, inputs).applied(spec) for spec in specs]
    inputs = replace(inputs, specs=tuple(_labels(spec, inputs).applied(spec) for spec in inputs.specs))
    for kind in dict.fromkeys(spec.kind for spec in specs):
        # Imported on demand: a study pays only for the estimators that it uses.
        analysis = import_module(f"eti_panel.methods.{kind}.analysis")
        of_kind = {spec.name: spec for spec in specs if spec.kind == kind}
        for finding in analysis.estimate(list(of_kind.values()), replace(inputs, earlier=(*inputs.earlier, *findings))):
            spec = of_kind[finding.name]
            findings.append(_in_words(finding, spec, _labels(spec, inputs)))
    return findings


def _labels(spec: AnalysisOptions, inputs: Inputs) -> Glossary:
    table = inputs.panel if inputs.panel and spec.reads_panel(True) else inputs.register or inputs.panel
    return table.labels if table else Glossary()


def _in_words(finding: Finding, spec: AnalysisOptions, glossary: Glossary) -> Finding:
    """With the study's title and note, the files' labels, and doubts about the analysis's expressions."""
    named = {name: glossary.of(name) for name in (*spec.named(), *finding.group)}
    variables = {name: labels.variable for name, labels in named.items() if labels.variable}
    values = {
        name: {str(code): text for code, text in labels.values.items()}
        for name, labels in named.items()
        if labels.values
    }
    return replace(
        finding,
        title=spec.title,
        note=spec.note,
        warnings=(*finding.warnings, *dict.fromkeys(expression_doubts(spec))),
        labels={**variables, **finding.labels},
        value_labels={**values, **finding.value_labels},
    )
