"""`[[budget_set]]`."""

from eti_panel.options.base import AnalysisOptions


class BudgetSetOptions(AnalysisOptions):
    kind = "budget_set"
