"""`[[labor_supply]]`: fit the job-choice model, simulate a reform, and set the result beside a panel estimate."""

from eti_panel.analyses.labor_supply.groups import estimate

__all__ = ["estimate"]
