"""The income process from the covariances of potential income, which takes no distribution for granted."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.indirect.design import LAGS
from eti_panel.estimators.indirect.model import AUTOCORRELATIONS, Process

GROUPS = 32
"""People are dealt at random into this many groups, which the jackknife leaves out in turn."""
_FEWEST_PAIRS = 100


@dataclass(frozen=True)
class Moments:
    """The sums of partitions add up with `+`."""

    sums: Floats
    """Shape (3, 7, years, `GROUPS`). For levels, and changes over one year and two, of log income y and the log
    net-of-tax rate n: the count, and the weighted sums of 1, y, n, y y, y n and n n."""

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.sums + other.sums)

    @classmethod
    def of(cls, person: Ints, year: Ints, years: int, group: Ints, values: Floats, weight: Floats) -> "Moments":
        """Rows are sorted by person and year, which counts from 0. `values` holds y and n, (2, rows)."""
        place = year * GROUPS + group

        def summed(rows: Ints | slice, y: Floats, n: Floats) -> list[Floats]:
            at, w = place[rows], weight[rows]
            terms = (None, w, w * y, w * n, w * y * y, w * y * n, w * n * n)
            return [np.asarray(np.bincount(at, term, years * GROUPS), float) for term in terms]

        sums = np.zeros((3, 7, years * GROUPS))
        sums[0] = summed(slice(None), *values)
        for lag in LAGS:
            # With a gap in between, the year that is two later is the very next row.
            for ahead in range(1, lag + 1):
                rows = np.flatnonzero((person[ahead:] == person[:-ahead]) & (year[ahead:] == year[:-ahead] + lag))
                sums[lag] += summed(rows, *(values[:, rows + ahead] - values[:, rows]))
        return cls(sums.reshape(3, 7, years, GROUPS))

    def process(self, process: Process, elasticity: float, se: float, noise: float) -> tuple[Floats, Floats]:
        """The sd, the permanent share and the autocorrelation, and their standard errors.

        All are NaN without enough pairs of years. The error of a parameter at a limit of its range is NaN too.
        """
        if self.sums[:, 0].sum(axis=(1, 2)).min() < _FEWEST_PAIRS:
            return np.full(3, np.nan), np.full(3, np.nan)
        total = self.sums.sum(axis=3, keepdims=True)
        found = _solve(total, process, elasticity, noise)[:, 0]
        variance = (GROUPS - 1) * _solve(total - self.sums, process, elasticity, noise).var(axis=1)
        variance += (_solve(total, process, elasticity + se, noise)[:, 0] - found) ** 2
        at_limit = [False, found[1] in (0, 1), found[2] in AUTOCORRELATIONS[process]]
        return found, np.where(at_limit, np.nan, np.sqrt(variance))


def _solve(sums: Floats, process: Process, elasticity: float, noise: float) -> Floats:
    """Log potential income is y less the elasticity times n, and varies by the noise's variance less than that."""
    _, weight, y, n, yy, yn, nn = sums.transpose(1, 0, 2, 3)
    squares = yy - 2 * elasticity * yn + elasticity**2 * nn - (y - elasticity * n) ** 2 / np.maximum(weight, 1e-300)
    variances = squares.sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-300) - noise**2 * np.array([[1], [2], [2]])
    level, one, two = np.maximum(variances, 1e-12)
    first, second = 1 - one / (2 * level), 1 - two / (2 * level)
    if process == "ar1":
        autocorrelation = np.clip(two / one - 1, *AUTOCORRELATIONS[process])
        share = np.clip((first - autocorrelation) / (1 - autocorrelation), 0, 1)
    else:
        share, autocorrelation = np.clip(second, 0, 1), np.clip(1 - one / two, *AUTOCORRELATIONS[process])
    return np.array([np.sqrt(level), share, autocorrelation])
