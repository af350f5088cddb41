"""Placebo reforms: take the response to one law out of observed incomes, and put in the response to another.

With the elasticity `e`, log potential income is `S(x) = x - e log n(x)` at log income `x` and net-of-tax rate `n`.
People miss kinks, so each step of `log n` is spread evenly over a short range of `x`. `S` is then piecewise linear
and rising, and its inverse is exact.
"""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import BracketTable
from eti_panel.estimators.iv.student import critical_t

_NARROWEST = 1e-4
_HIGHEST_RATE = 0.95
"""A calculator may withdraw a benefit one for one, and the log of what is left must stay finite."""
_FLATTEST = 0.25
"""The least slope of `S`. Its inverse then stretches no difference in income more than fourfold."""


@dataclass(frozen=True)
class Response:
    """The corners of `S` for each schedule, both (schedules, corners) and ascending. Outside them its slope is 1."""

    income: Floats
    potential: Floats

    @classmethod
    def of(cls, table: BracketTable, elasticity: float, blur: float) -> "Response":
        """`blur` is the standard deviation by which people miss a kink, in logs."""
        real = np.isfinite(table.lower)
        log_net = np.log1p(-np.where(real, np.minimum(table.rate, _HIGHEST_RATE), 0))
        steps, inner = np.where(real, -elasticity * np.diff(log_net, prepend=0), 0), real & (table.lower > 0)
        start = np.where(inner, 0, steps).sum(axis=1, keepdims=True)
        kinks, steps = np.log(np.where(inner, table.lower, 1)), np.where(inner, steps, 0)
        # The steps that stand for a gradual rise are spread until they meet.
        following = np.roll(np.where(inner, kinks, -np.inf), -1, axis=1)
        reach = np.maximum(np.where(table.smooth & inner, following - kinks, 0) / 2, max(3**0.5 * blur, _NARROWEST))
        # Where the rate falls the model leaves a hole that real incomes fill, so such a step needs more room.
        reach = np.maximum(reach, -steps)
        while True:
            corners = np.hstack([kinks - reach, kinks + reach])
            order = np.argsort(corners, axis=1)
            income = np.take_along_axis(corners, order, axis=1)
            bends = np.take_along_axis(np.hstack([steps / reach, -steps / reach]) / 2, order, axis=1)
            slopes, widths = 1 + bends.cumsum(axis=1)[:, :-1], np.diff(income)
            flat = ((slopes < _FLATTEST) & (widths > 0)).any(axis=1, keepdims=True)
            if not flat.any():
                return cls(income, np.hstack([income[:, :1] + start, slopes * widths]).cumsum(axis=1))
            reach = np.where(flat & (steps < 0), 1.5 * reach, reach)

    def removed(self, codes: Ints, log_income: Floats) -> Floats:
        """Log potential income. `codes` holds each row's schedule."""
        return _along(self.income, self.potential, codes, log_income)

    def added(self, codes: Ints, log_potential: Floats) -> Floats:
        """Log income."""
        return _along(self.potential, self.income, codes, log_potential)


def _along(given: Floats, wanted: Floats, codes: Ints, values: Floats) -> Floats:
    corners = given.shape[1]
    passed = np.zeros(len(values), np.int64)
    for corner in given.T:
        passed += values >= corner.take(codes)
    widths = np.diff(given)
    slopes = np.ones((len(given), corners + 1))
    np.divide(np.diff(wanted), widths, out=slopes[:, 1:-1], where=widths > 0)
    last = codes * corners + np.maximum(passed - 1, 0)
    found: Floats = wanted.take(last) + slopes.take(codes * (corners + 1) + passed) * (values - given.take(last))
    return found


@dataclass(frozen=True)
class PlaceboErrors:
    bias: float
    spread: float
    size: float
    """The mean, standard deviation and root mean square of the placebo estimates' errors."""
    ratio: float
    """`size` over the median of their standard errors: about 1 where those tell the truth."""
    ci: tuple[float, float]
    """Around the actual estimate."""


def placebo_errors(errors: Floats, standard_errors: Floats, estimate: float, se: float) -> PlaceboErrors:
    """Both arrays have one value for each placebo. `estimate` and `se` are those under the actual law."""
    size = float(np.sqrt(np.mean(errors**2)))
    margin = critical_t(len(errors)) * max(size, se)
    ratio = size / float(np.median(standard_errors))
    return PlaceboErrors(
        float(errors.mean()), float(errors.std(ddof=1)), size, ratio, (estimate - margin, estimate + margin)
    )
