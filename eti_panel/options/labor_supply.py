"""`[[labor_supply]]`."""

from eti_panel.options.base import AnalysisOptions


class LaborSupplyOptions(AnalysisOptions):
    kind = "labor_supply"
