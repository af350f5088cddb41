"""`[[iv]]`."""

from eti_panel.options.base import AnalysisOptions


class IvOptions(AnalysisOptions):
    kind = "iv"
