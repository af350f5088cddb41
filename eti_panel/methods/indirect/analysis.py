"""`[[indirect]]`: indirect inference after Aronsson, Jenderny and Lanot."""

from collections.abc import Sequence

from eti_panel.findings import Finding
from eti_panel.methods.indirect.options import IndirectOptions
from eti_panel.methods.indirect.steps import Estimation
from eti_panel.methods.inputs import Inputs


def estimate(specs: Sequence[IndirectOptions], inputs: Inputs) -> list[Finding]:
    return [finding for spec in specs for finding in Estimation(spec, inputs).findings()]
