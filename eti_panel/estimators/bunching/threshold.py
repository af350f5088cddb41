"""From the marginal buncher's response to an elasticity, at a kink or a notch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats

MAX_ELASTICITY = 50.0


@dataclass(frozen=True)
class Threshold:
    income: float
    below: float
    above: float
    """The marginal rates on each side."""
    jump: float = 0.0
    """The rise in tax due, at a notch."""

    @property
    def log_ratio(self) -> float:
        return float(np.log((1 - self.below) / (1 - self.above)))

    @property
    def dominated(self) -> float:
        """How far above a notch more income leaves less to spend (Kleven and Waseem 2013)."""
        return self.jump / (1 - self.above)

    def reduced_form(self, dz: Floats) -> Floats:
        """Kleven (2018), equation 5, for any jump: the notch acts as a kink of `t1 - t0 + 2 jump / dz`."""
        rise = (self.above - self.below) * np.abs(dz) + 2 * self.jump
        elasticity: Floats = dz * np.abs(dz) * (1 - self.below) / (self.income * np.where(rise > 0, rise, np.nan))
        return elasticity

    def structural(self, dz: Floats) -> Floats:
        """The elasticity that leaves the marginal buncher indifferent between the notch and the best income above
        it (Kleven and Waseem 2013). NaN without a root, as for a response within the dominated region."""
        start = 1 + np.where(dz > self.dominated, dz, np.nan) / self.income
        net, jump = (1 - self.above) / (1 - self.below), self.jump / ((1 - self.below) * self.income)

        def gain_above(e: Floats) -> Floats:
            gain: Floats = (net ** (1 + e) * start + e * start ** (-1 / e)) / (1 + e) - net - jump
            return gain

        # With a larger elasticity the best income above the notch would lie below it.
        low, high = np.zeros(len(dz)), np.log(start) / self.log_ratio if net < 1 else np.full(len(dz), MAX_ELASTICITY)
        bracketed = gain_above(high) < 0
        for _ in range(60):
            middle = (low + high) / 2
            gains = gain_above(middle) > 0
            low, high = np.where(gains, middle, low), np.where(gains, high, middle)
        return np.where(bracketed, (low + high) / 2, np.nan)


def pool(thresholds: Sequence[Threshold], at_kink: Floats, around: Floats, relative: bool) -> Threshold:
    """One threshold for several years or schedules, given each one's count at its kink and around it.

    Under one pair of rates, incomes are weighted by the counts at the kink (Dekker et al. 2016, section 5.1). Those
    counts grow with the change in rates, so where rates differ the weights are the counts around it. A pooled response
    is then the mean of `income * log_ratio * e`, or of `log_ratio * e` if it is `relative`.
    """
    if len(set(thresholds)) == 1:
        return thresholds[0]
    income, below, above, jump = np.array([tuple(vars(threshold).values()) for threshold in thresholds]).T
    around = around if around.any() else np.ones(len(around))
    weights = around if relative else around * income

    def mean_rate(rates: Floats) -> float:
        return float(-np.expm1(np.average(np.log1p(-rates), weights=weights)) if np.ptp(rates) else rates[0])

    as_published = at_kink.any() and not np.ptp(below) and not np.ptp(above)
    mean = float(np.average(income, weights=at_kink if as_published else around) if np.ptp(income) else income[0])
    return Threshold(mean, mean_rate(below), mean_rate(above), mean * float(np.average(jump / income, weights=weights)))
