"""`[[indirect]]`: indirect inference after Aronsson, Jenderny and Lanot."""

from collections.abc import Sequence

from eti_panel.analyses.indirect.steps import Estimation
from eti_panel.analyses.inputs import Inputs
from eti_panel.findings import Finding
from eti_panel.options.indirect import IndirectOptions


def estimate(specs: Sequence[IndirectOptions], inputs: Inputs) -> list[Finding]:
    return [finding for spec in specs for finding in Estimation(spec, inputs).findings()]
