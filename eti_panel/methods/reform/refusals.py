"""Why a group of rows cannot tell anything about a reform."""

from eti_panel.errors import EstimationError
from eti_panel.methods.reform.cells import Cells
from eti_panel.methods.reform.design import Layout
from eti_panel.methods.reform.groups import CONTROL, TREATED
from eti_panel.methods.reform.plan import Plan

_ALIKE = 0.002
"""Of the groups' mean changes in the log net-of-tax rate. Indexed thresholds alone can make so much of a difference."""


def require_comparison(plan: Plan, layout: Layout, cells: Cells) -> None:
    spec, persons = plan.spec, cells.of_groups("persons")
    for group, key, rule in ((TREATED, "treated", spec.treated), (CONTROL, "control", spec.control)):
        if not persons[group]:
            raise EstimationError(f"the {key} group is empty: {_nobody(key, rule)}")
    complete = cells["persons"].min(axis=1) > 0
    if layout.reference is None:
        if complete.sum() < 2:
            raise EstimationError("fewer than two income bins have people in both periods")
    elif not complete[layout.reference]:
        raise EstimationError(f"the treated or the control group is empty in {plan.reference}, the reference year")
    elif not complete[layout.reference + 1 :].any():
        raise EstimationError(f"no year from {spec.year} on has both groups")
    if layout.placebo:
        return
    if not cells.of_groups("changed").any():
        raise EstimationError(
            f"the law of {spec.year} changes nobody's marginal rate in the two groups. Is `year` the first year of "
            "the new law?"
        )
    # Incomes that drift across a threshold would still give a first stage, and a number that means nothing.
    if abs(cells.law_changes[TREATED] - cells.law_changes[CONTROL]) < _ALIKE:
        raise EstimationError(f"the law of {spec.year} changes the rates of the treated and the controls alike")


def _nobody(key: str, rule: str | None) -> str:
    if rule:
        return f"nobody in the sample meets `{rule}`"
    who = "has an income at which the rate changes" if key == "treated" else "is below the treated with no rate change"
    return f"by the law, nobody in the sample {who}. Give `treated` and `control`"
