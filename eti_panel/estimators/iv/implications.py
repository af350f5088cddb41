"""What an elasticity implies for the top tax rate (Saez 2001; Saez, Slemrod and Giertz 2012, equations 6 and 7)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot, inf, sqrt

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.student import critical_t


@dataclass(frozen=True)
class Tail:
    """Sums over the people in the top tail. Each has a weight and a weighted income, in units of the threshold."""

    persons: int
    totals: Floats
    """The weight, the income, and the income times its marginal rate."""
    products: Floats
    """Of each person's weight and income, with shape (2, 2)."""

    def __add__(self, other: "Tail") -> "Tail":
        return Tail(self.persons + other.persons, self.totals + other.totals, self.products + other.products)


@dataclass(frozen=True)
class Interval:
    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Implications:
    pareto: Interval
    top_rate: float
    revenue_maximizing_rate: Interval
    marginal_excess_burden: Interval
    """Infinite at and beyond the revenue-maximizing rate."""


def implications(tail: Tail, elasticity: float, margin: float) -> Implications:
    """`margin` is half the width of the elasticity's interval. A negative elasticity counts as zero.

    Both figures depend on the product a e alone, so its interval maps into theirs; a and e are taken as independent.
    """
    weight, income, taxed = tail.totals.tolist()
    pareto, rate = income / (income - weight), taxed / income
    gradient = np.array([income, -weight]) / (income - weight) ** 2
    variance = max(gradient @ tail.products @ gradient, 0) * tail.persons / (tail.persons - 1)
    pareto_margin = critical_t(tail.persons - 1) * sqrt(variance)
    product, spread = pareto * elasticity, hypot(pareto * margin, elasticity * pareto_margin)

    def interval(formula: Callable[[float], float]) -> Interval:
        middle, *ends = (formula(max(product + step, 0)) for step in (0, -spread, spread))
        return Interval(middle, min(ends), max(ends))

    return Implications(
        Interval(pareto, max(pareto - pareto_margin, 1), pareto + pareto_margin),
        rate,
        interval(lambda ae: 1 / (1 + ae)),
        interval(lambda ae: ae * rate / (1 - rate - ae * rate) if 1 - rate - ae * rate > 0 else inf),
    )
