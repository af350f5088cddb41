"""Estimate many analyses where one that fails must not stop the others."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from eti_panel.errors import EstimationError
from eti_panel.findings import Finding
from eti_panel.methods.inputs import Inputs
from eti_panel.options.analysis import AnalysisOptions

Spec = TypeVar("Spec", bound=AnalysisOptions)


def surviving(
    specs: Sequence[Spec], inputs: Inputs, estimate: Callable[[Sequence[Spec], Inputs], list[Finding]]
) -> list[Finding]:
    """Together at first, so that they share passes. One that fails gives a finding that holds only the reason."""
    try:
        return estimate(specs, inputs) if specs else []
    except EstimationError as error:
        if len(specs) == 1:
            return [Finding(specs[0].name, specs[0].kind, warnings=(str(error),))]
        return [finding for spec in specs for finding in surviving([spec], inputs, estimate)]
