"""Whether growth by income level is the same in all base years."""

from dataclasses import asdict

from eti_panel.methods.iv.checks.added import added_meat
from eti_panel.methods.iv.checks.verdict import LEAST_MOVE, SIGNIFICANCE, Verdict, p_text
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.solution import Solution

TRENDS = "trend_test"


def of_trends(model: Model, solution: Solution) -> Verdict:
    if (slopes := solution.added.get(TRENDS)) is None:
        return Verdict({TRENDS: None})
    meat = added_meat(TRENDS, solution, model.sample)
    if (test := slopes.all_equal(meat)) is None:
        return Verdict({TRENDS: None})
    with_slopes, reach = float(slopes.wider.coefficients[0]), slopes.reach(meat)
    matters = test.p_value < SIGNIFICANCE and reach > LEAST_MOVE
    warning = (
        f"Growth by income level differs between the base years ({p_text(test.p_value)}), by enough to move the "
        f"elasticity by about {reach:.2f}. The model takes such trends for a response to the tax. With "
        f"income_trends = true the estimate is {with_slopes:.2f}. That key removes trends that are proportional to log "
        "income, but not shocks to the top alone."
    )
    field = asdict(test) | {"elasticity": with_slopes, "reach": reach, "matters": matters}
    return Verdict({TRENDS: field}, (warning,) * matters)
