"""`[[bunching]]`."""

from eti_panel.options.base import AnalysisOptions


class BunchingOptions(AnalysisOptions):
    kind = "bunching"
