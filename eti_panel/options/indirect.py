"""`[[indirect]]`."""

from eti_panel.options.base import AnalysisOptions


class IndirectOptions(AnalysisOptions):
    kind = "indirect"
