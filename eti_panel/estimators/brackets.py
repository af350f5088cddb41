"""One piecewise-linear tax schedule as arrays."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints

_TIE = 1e-12


def reach(lower: Floats) -> Floats:
    """The least income that counts as at a threshold: an indexed income must not fall below it by rounding."""
    return lower - _TIE * np.abs(lower)


def beyond(lower: Floats) -> Floats:
    """The least income that counts as above a threshold."""
    return np.nextafter(lower + _TIE * np.abs(lower), np.inf)


@dataclass(frozen=True)
class Brackets:
    """`rate[j]` applies from `lower[j]`, which ascends; below `lower[0]` the rate is 0.

    `lump_sum[j]` is due, on top, from everyone strictly above `lower[j]`. All three have shape (brackets,).
    """

    lower: Floats
    rate: Floats
    lump_sum: Floats

    @property
    def at_lower(self) -> Floats:
        """The tax due at each threshold, without lump sums."""
        return np.concatenate([[0.0], np.cumsum(np.diff(self.lower) * self.rate[:-1])])

    def position(self, income: Floats) -> Ints:
        """How many thresholds each income has reached. At a threshold the upper bracket applies."""
        return np.searchsorted(reach(self.lower), income, side="right")

    def marginal(self, income: Floats) -> Floats:
        return np.concatenate([[0.0], self.rate])[self.position(income)]

    def due(self, income: Floats) -> Floats:
        lower, rate = np.concatenate([self.lower[:1], self.lower]), np.concatenate([[0.0], self.rate])
        at_lower = np.concatenate([[0.0], self.at_lower])
        j = self.position(income)
        due: Floats = at_lower[j] + rate[j] * (income - lower[j])
        if self.lump_sum.any():
            passed = np.searchsorted(beyond(self.lower), income, side="right")
            due += np.concatenate([[0.0], np.cumsum(self.lump_sum)])[passed]
        return due

    def __add__(self, other: "Brackets") -> "Brackets":
        """The schedule of two taxes on the same income."""
        lower = np.union1d(self.lower, other.lower)
        lump_sum = np.zeros(len(lower))
        for layer in (self, other):
            lump_sum[np.searchsorted(lower, layer.lower)] += layer.lump_sum
        return Brackets(lower, self.marginal(lower) + other.marginal(lower), lump_sum)
