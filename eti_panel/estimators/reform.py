"""The mathematics of reform designs: contrasts of two groups by year or income level, and fractiles of a year."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.iv.inference import ChiSquare, wald_test


@dataclass(frozen=True)
class Contrasts:
    """The difference between two sides at each level, in log income and in the log net-of-tax rate."""

    income: Floats
    net_rate: Floats
    """Both with shape (levels,)."""
    covariance: Floats
    """Of the two, stacked."""
    clusters: int

    def against(self, shares: Floats) -> "Contrasts":
        """Less their mean with these weights, which add up to 1."""
        center = np.eye(len(shares)) - shares
        both = np.kron(np.eye(2), center)
        return Contrasts(center @ self.income, center @ self.net_rate, both @ self.covariance @ both.T, self.clusters)

    @property
    def errors(self) -> Floats:
        """Of `income` and of `net_rate`, with shape (2, levels)."""
        errors: Floats = np.sqrt(self.covariance.diagonal().clip(0)).reshape(2, -1)
        return errors

    def ratios(self, wanted: Bools) -> tuple[Floats, Floats]:
        """Each wanted level's elasticity, and its standard error by the delta method. NaN for the others."""
        stage = np.where(wanted & (self.net_rate != 0), self.net_rate, np.nan)
        ratio = self.income / stage
        (of_income, of_rate), across = self.errors**2, self.covariance.diagonal(len(stage))
        return ratio, np.sqrt((of_income - 2 * ratio * across + ratio**2 * of_rate).clip(0)) / np.abs(stage)

    def first_stage(self, after: Bools) -> float:
        """The mean of `net_rate` at these levels, less that at the others."""
        return float(self.net_rate[after].mean() - self.net_rate[~after].mean())

    def equality_test(self, tested: Bools) -> ChiSquare | None:
        """Whether `income` is the same at these levels. None with under two, or with too few clusters."""
        picked = np.eye(len(self.covariance))[np.flatnonzero(tested)]
        steps = picked[1:] - picked[:1]
        return wald_test(steps[:, : len(tested)] @ self.income, steps @ self.covariance @ steps.T, self.clusters)

    def drift(self, tested: Bools, elasticity: float) -> float:
        """The range of `income` over these levels, net of the response to the small rate changes there."""
        return float(np.ptp((self.income - elasticity * self.net_rate)[tested]))

    def carried_drift(self, years: Ints, before: Bools, elasticity: float) -> float:
        """What the straight trend of those years, if it went on, would add to the later years' mean over theirs."""
        if before.sum() < 2:
            return 0.0
        slope = np.polyfit(years[before], (self.income - elasticity * self.net_rate)[before], 1)[0]
        return float(abs(slope) * (years[~before].mean() - years[before].mean()))


def fractile_terms(income: Floats, rate: Floats, quantile: Floats, rate_at: Floats, above: Floats) -> Floats:
    """Each row's term in the income above a percentile, and in that income times its marginal rate: shape (2, rows).

    `above` is the share of people over the percentile. The terms' mean is the total a head, with the people at the
    `quantile` split exactly, and their deviations from it are its influence function, which allows for the
    quantile's own sampling error.
    """
    over, edge = income > quantile, quantile * rate_at
    return np.array([over * (income - quantile) + above * quantile, over * (income * rate - edge) + above * edge])


def linearized_logs(terms: Floats, totals: Floats) -> Floats:
    """The log of a fractile's income, and of one less its income-weighted rate, plus each row's influence on them.

    `terms` and `totals`, which are their means, have shape (2, rows). A regression of these on anything has the right
    standard errors, and holds controls constant to first order.
    """
    income = np.log(totals[0]) + terms[0] / totals[0] - 1
    kept = totals[0] - totals[1]
    return np.array([income, np.log(kept) + (terms[0] - terms[1]) / kept - 1 - income])
