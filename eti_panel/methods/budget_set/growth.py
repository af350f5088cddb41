"""The growth of productivity that fits the data.

At a fixed budget, income grows by `1 + elasticity` times productivity. The series is too flexible to tell the two
apart, so this uses a model with one elasticity: detrended income on time and on the budget's mean log slope.
"""

from dataclasses import dataclass

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.budget_set.linear import LinearFit
from eti_panel.estimators.budget_set.means import Means, Value
from eti_panel.methods.budget_set.plan import Plan
from eti_panel.methods.budget_set.variables import Linear

GROWTH = "growth"
"""The name of that model among the linear fits."""
_LARGEST_SE = 0.25
"""With an elasticity less certain than this, dividing by it gives no rate worth quoting."""


@dataclass(frozen=True)
class Growth:
    rate: float
    se: float

    def differs_from(self, rate: float) -> bool:
        """By more than chance, and more than the one-elasticity model may be off."""
        return abs(self.rate - rate) > max(0.0005, 0.1 * abs(self.rate)) + 2.5 * self.se


def fitted_growth(plan: Plan, means: Means) -> Growth | None:
    """None where the tax does not vary enough apart from time."""
    if (GROWTH, 0) not in means.names:
        return None
    trend, elasticity = (means[GROWTH, i] / means["detrended"] for i in range(2))
    if means.se(elasticity) > _LARGEST_SE or not _plausible(elasticity.value):
        return None
    rate = Value(plan.trend + trend.value, trend.gradient) / Value(1 + elasticity.value, elasticity.gradient)
    return Growth(rate.value, means.se(rate))


def growth_hint(plan: Plan, linear: Floats, fit: LinearFit | None) -> str:
    """For budgets that identify nothing without growth, which moves people along them."""
    if fit is None:
        return ""
    constant = len(linear) - plan.covariates - len(plan.years) + 1
    trend, elasticity = fit.coefficients[:2] / linear[Linear.DETRENDED, constant]
    if not _plausible(elasticity) or abs(rate := (plan.trend + trend) / (1 + elasticity)) < 0.002:
        return ""
    return f" Or allow for growth in productivity: the data point to `growth = {rate:.4f}`."


def _plausible(elasticity: float) -> bool:
    return -0.5 < elasticity < 3
