"""`[[budget_set]]`: regression of taxable income on the whole budget set."""

from eti_panel.analyses.budget_set.passes import estimate

__all__ = ["estimate"]
