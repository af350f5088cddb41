"""The twelve auxiliary statistics (Aronsson, Jenderny and Lanot, appendix C), defined once for data and model.

Each is the mean of a term in some features of log income: of one year, or of two years one or two apart.
Two more, the excess mass at and near the kinks, measure bunching and its blur whatever the distribution of income.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.indirect.design import Design

SHARPNESS, AT, AROUND = 100.0, 0.001, 0.15
"""The paper's sm, q and r (footnote 15)."""
NEAR = 0.05
"""The half-width of the wider measure of excess mass. From here to `AROUND` lie the flanks that both compare with."""
_REACH = AROUND + 25 / SHARPNESS
"""Further than this from a kink, every smoothed step is within 1e-10 of 0 or 1."""
UNIT = 12.0
"""Income is measured in the unit that gives each year this mean log, near the paper's, whatever the currency."""

FEATURES = 11
ONE, X, X_SQUARED, ABOVE, NET, X_NET, X_ABOVE, AT_KINK, AROUND_KINK, EXCESS_AT, EXCESS_NEAR = range(FEATURES)
"""The features: x is log income less its year's mean, `ABOVE` refers to the main kink, and `NET` is in logs."""
PAIRED = 6
"""The first features are those that enter terms in two years."""

NAMES = (
    "mean_below_kink",
    "mean_above_kink",
    "share_at_kink",
    "share_around_kink",
    "excess_at_kink",
    "excess_near_kink",
    "variance_level",
    "mean_growth",
    "moves_up",
    "moves_down",
    "variance_growth",
    "covariance_level",
    "covariance_growth_tax",
    "covariance_growth",
)
TERMS = (slice(0, 7), slice(7, 13), slice(13, 14))
"""The terms in one year, and in two years at each lag."""
FROM_TERMS = np.eye(len(NAMES))
"""Makes statistics of the terms' means. The last is Cov(a, b) = (Var(a + b) - Var(a) - Var(b)) / 2."""
FROM_TERMS[-1, [NAMES.index("variance_growth"), -1]] = -1.0, 0.5

Product: TypeAlias = Callable[[int, int], Floats]
"""One feature in the earlier year times one in the later year, or the expectation of that."""


@dataclass(frozen=True)
class Observed:
    """Weighted sums over a sample. Those of partitions add up with `+`."""

    terms: Floats
    """(statistics,)."""
    weight: Floats
    """Of the rows in each cell, and of the pairs that start in it at each lag, (3, cells)."""
    persons: Ints
    """The persons behind each term. Behind a share are only those whom it counts."""

    def __add__(self, other: "Observed") -> "Observed":
        return Observed(self.terms + other.terms, self.weight + other.weight, self.persons + other.persons)

    def behind(self, name: str) -> int:
        return int(self.persons[NAMES.index(name)])

    @property
    def shares(self) -> Floats:
        """Each cell's weight in each term's mean, (statistics, cells)."""
        weight = self.weight.repeat([part.stop - part.start for part in TERMS], axis=0)
        shares: Floats = weight / weight.sum(axis=1, keepdims=True)
        return shares

    @property
    def totals(self) -> Floats:
        """The weight behind each term, (statistics,)."""
        totals: Floats = self.weight.sum(axis=1).repeat([part.stop - part.start for part in TERMS])
        return totals

    @property
    def statistics(self) -> Floats:
        return FROM_TERMS @ (self.terms / self.totals)


def features(design: Design, cell: Ints, log_income: Floats) -> Floats:
    """The features of each income in its cell, with shape (features, rows)."""
    kinks = design.kinks
    out = np.zeros((FEATURES, len(cell)))
    out[ONE] = 1
    out[X] = log_income - design.center.take(cell)
    out[ABOVE] = 0.5 + 0.5 * np.tanh(SHARPNESS / 2 * (log_income - kinks.main.take(cell)))
    out[NET] = kinks.first_log_net.take(cell)
    for slot in range(kinks.position.shape[1]):
        distance, drop = log_income - kinks.position[:, slot].take(cell), kinks.drop[:, slot].take(cell)
        near = np.flatnonzero(np.abs(distance) < _REACH)
        odds = np.exp(-SHARPNESS * distance[near])
        passed = (distance > 0).astype(float)
        passed[near] = 1 / (1 + odds)
        out[NET] -= drop * passed
        at, close, around = (_within(odds, half_width) for half_width in (AT, NEAR, AROUND))
        flanks = (around - close) / (area(AROUND) - area(NEAR))
        weight = kinks.at_weight[:, slot].take(cell[near])
        out[AT_KINK, near] += weight * at
        out[AROUND_KINK, near] += kinks.around_weight[:, slot].take(cell[near]) * around * (1 - at)
        out[EXCESS_AT, near] += weight * (at - area(AT) * flanks)
        out[EXCESS_NEAR, near] += weight * (close - area(NEAR) * flanks)
    for product, factor in ((X_SQUARED, X), (X_NET, NET), (X_ABOVE, ABOVE)):
        np.multiply(out[X], out[factor], out=out[product])
    return out


def _within(odds: Floats, half_width: float) -> Floats:
    """The paper's K(x, q, sm) = L(x + q) (1 - L(x - q)) / L(q)^2, from `odds` = exp(-sm x)."""
    edge = math.exp(-SHARPNESS * half_width)
    return (1 + edge) ** 2 / ((1 + edge * odds) * (1 + edge / odds))


def area(half_width: float) -> float:
    """The integral of K over x."""
    return 2 * half_width / math.tanh(SHARPNESS * half_width / 2)


def level_terms(values: Floats) -> Floats:
    """From features or their expectations, (features, n), to the terms in one year, (7, n)."""
    above = UNIT * values[ABOVE] + values[X_ABOVE]
    return np.array([UNIT * values[ONE] + values[X] - above, above, *values[AT_KINK:], values[X_SQUARED]])


def pair_terms(product: Product, lag: int) -> Floats:
    """The terms in two years, with shape (6, n) at lag 1 and (1, n) at lag 2."""
    levels = product(X, X)
    squared_growth = product(X_SQUARED, ONE) + product(ONE, X_SQUARED) - 2 * levels
    if lag == 2:
        return squared_growth[None]
    stays_above = product(ABOVE, ABOVE)
    return np.array(
        [
            product(ONE, X) - product(X, ONE),
            product(ONE, ABOVE) - stays_above,
            product(ABOVE, ONE) - stays_above,
            squared_growth,
            levels,
            product(ONE, X_NET) + product(X_NET, ONE) - product(X, NET) - product(NET, X),
        ]
    )
