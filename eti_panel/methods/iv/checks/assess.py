"""All the tests of one solved model."""

from eti_panel.methods.iv.checks.attrition import of_attrition
from eti_panel.methods.iv.checks.base_year import of_base_year
from eti_panel.methods.iv.checks.cells import of_cells
from eti_panel.methods.iv.checks.trends import of_trends
from eti_panel.methods.iv.checks.variation import LEVEL, of_variation, varies_between_groups
from eti_panel.methods.iv.checks.verdict import Verdict
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.solution import Solution
from eti_panel.panel.panel import Panel


def assess(model: Model, solution: Solution, panel: Panel, min_cell: int) -> Verdict:
    """No warning speaks of fewer than `min_cell` people."""
    if model.checks is None:
        return Verdict()
    variation = of_variation(model, solution)
    national = not varies_between_groups(variation.fields[LEVEL])
    return (
        of_trends(model, solution)
        + variation
        + of_base_year(model, solution, panel, national, min_cell)
        + of_cells(model, solution, panel)
        + of_attrition(model, solution, min_cell)
    )
