"""The statistics that the model implies, given who is in the sample in which years and groups."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.indirect.design import LAGS, Design
from eti_panel.estimators.indirect.integrals import Panels, hermite_coefficients, means_and_slopes
from eti_panel.estimators.indirect.potentials import Potentials
from eti_panel.estimators.indirect.statistics import (
    FROM_TERMS,
    ONE,
    TERMS,
    Observed,
    X,
    level_terms,
    pair_terms,
)

_FURTHEST = 4.0
"""How many standard deviations mean potential income may lie from its start. Beyond, the sample is a far tail."""
_TINY = 1e-12
_STEP = 1e-6
Process: TypeAlias = Literal["ar1", "ma1"]
AUTOCORRELATIONS = {"ar1": (-0.9, 0.99), "ma1": (-0.5, 0.5)}
"""The range of the transitory part's."""


class Point(NamedTuple):
    """The parameters, in the form in which the statistics are smoothest."""

    elasticity: float
    sd: float
    permanent_share: float
    """The paper's phi, squared."""
    autocorrelation: float
    """Of the transitory part, at lag 1."""
    noise: float = 0.0


@dataclass(frozen=True)
class Influence:
    """What turns a row's terms into its share of the gap between the observed and the fitted terms."""

    expected: Floats
    """Each term in each cell, moved so that its mean is the observed one, (statistics, cells)."""
    totals: Floats
    """The weight behind each term, (statistics,)."""
    mean: Floats
    """The expected x of each cell."""
    loading: Floats
    """How far the fitted terms follow a cell's weighted x, by way of its pool's mean, (statistics, cells)."""


class _Margins(NamedTuple):
    """One year's distribution in each cell. The features are zero outside the sample's incomes."""

    means: Floats
    slopes: Floats
    coefficients: Floats
    settled: bool


class Model:
    def __init__(self, design: Design, observed: Observed, process: Process, coarse: bool = False) -> None:
        """A `coarse` model sums a quarter of Mehler's series, and shares nodes between cells."""
        self.design, self.observed, self.process, self._coarse = design, observed, process, coarse
        self._shares, self._panels = observed.shares, Panels(design, coarse)
        # A Jacobian moves one parameter at a time, so most evaluations can reuse most of the work.
        self._rule = lru_cache(2)(self._panels.rule)
        self._potentials = lru_cache(2)(Potentials(design.schedules, self._panels.nodes).at)
        self._margins = lru_cache(4)(self._find_margins)

    def statistics(self, point: Point) -> Floats:
        statistics: Floats = FROM_TERMS @ np.sum(self._shares * self._terms(point), axis=1)
        return statistics

    def jacobian(self, point: Point, free: Bools) -> Floats:
        return differences(self.statistics, point, free)

    def refine(self, point: Point, free: Bools, within: float) -> bool:
        """Make `statistics` exact around `point`, and say whether that changed them. Here they always are exact."""
        return False

    def forget(self) -> None:
        """Free the stored integrals, which would add up over the groups of a study."""
        for stored in (self._rule, self._potentials, self._margins):
            stored.cache_clear()
        self._panels.spectra.clear()

    def meets_means(self, point: Point) -> bool:
        return self._at(point).settled

    def influence(self, point: Point) -> Influence:
        """The first-order effect of each row, including its effect through the pools' estimated means."""
        design, margins, step = self.design, self._at(point), 1e-6
        expected = self._terms(point)
        gap = self.observed.terms / self.observed.totals - np.sum(self._shares * expected, axis=1)
        # A shift of the mean by one standard deviation changes E[f h_n] by sqrt(n + 1) E[f h_{n+1}].
        still = margins.coefficients
        moved = still.copy()
        moved[..., :-1] += step * np.sqrt(np.arange(1, still.shape[2])) * still[..., 1:]
        change = np.zeros_like(expected)
        change[TERMS[0]] = level_terms(_ratio_slopes(margins.means, margins.slopes)) * self._shares[TERMS[0]]
        for lag in LAGS:
            terms, later = TERMS[lag], design.later[lag - 1]
            for first, second, cell in ((moved, still, np.arange(len(later))), (still, moved, later)):
                slope = (self._pairs(point, first, second, lag) - expected[terms]) / step
                np.add.at(change[terms].T, cell, (slope * self._shares[terms]).T)
        pooled = np.array([np.bincount(design.pool, row) for row in change])
        loading = pooled / np.bincount(design.pool, design.weight * _ratio_slopes(margins.means, margins.slopes)[X])
        mean = margins.means[X] / margins.means[ONE]
        return Influence(expected + gap[:, None], self.observed.totals, mean, loading[:, design.pool])

    def _terms(self, point: Point) -> Floats:
        margins = self._at(point)
        pairs = [self._pairs(point, margins.coefficients, margins.coefficients, lag) for lag in LAGS]
        return np.vstack([level_terms(margins.means / margins.means[ONE]), *pairs])

    def _pairs(self, point: Point, first: Floats, second: Floats, lag: int) -> Floats:
        """Mehler's formula: for standard normals with correlation r, E[f g] is the sum of r^n E[f h_n] E[g h_n]."""
        powers = self._correlation(point, lag) ** np.arange(first.shape[2])
        products = (first * powers).transpose(1, 0, 2) @ second[:, self.design.later[lag - 1]].transpose(1, 2, 0)
        both_inside = np.maximum(products[:, ONE, ONE], _TINY)
        return pair_terms(lambda earlier, later: products[:, earlier, later] / both_inside, lag)

    def _correlation(self, point: Point, lag: int) -> float:
        """Of log potential income (Aronsson, Jenderny and Lanot, equation 9)."""
        transitory = point.autocorrelation**lag if self.process == "ar1" or lag == 1 else 0.0
        return point.permanent_share + (1 - point.permanent_share) * transitory

    def _at(self, point: Point) -> _Margins:
        correlation = max(abs(self._correlation(point, lag)) for lag in LAGS)
        order = next((count for count in (32, 64, 128, 256) if correlation**count < 1e-4), 512)
        return self._margins(point.elasticity, point.sd, point.noise, max(order // 4, 24) if self._coarse else order)

    def _find_margins(self, elasticity: float, sd: float, noise: float, order: int) -> _Margins:
        """Newton's method finds the mean potential income at which each pool has its observed mean income."""
        design, rule, potentials = self.design, self._rule(noise), self._potentials(elasticity)
        middle = np.abs(self._panels.nodes - design.pool_mean[:, None]).argmin(axis=1)
        start = design.pooled(potentials[np.arange(len(middle)), middle])
        shift = np.zeros(len(start))
        for _ in range(40):
            z = (potentials - start[design.pool, None]) / sd - shift[design.pool, None]
            means, slopes = means_and_slopes(rule, z)
            means[ONE] = np.maximum(means[ONE], _TINY)
            gap = design.pooled(design.pool_mean - design.center - means[X] / means[ONE])
            step = gap / np.maximum(design.pooled(_ratio_slopes(means, slopes)[X]), _TINY)
            shift, before = np.clip(shift + np.clip(step, -1, 1), -_FURTHEST, _FURTHEST), shift
            if np.abs(shift - before).max() < 1e-11:
                break
        return _Margins(means, slopes, hermite_coefficients(rule, z, means, order), bool(np.abs(step).max() < 1e-6))


def differences(statistics: Callable[[Point], Floats], point: Point, free: Bools) -> Floats:
    """The Jacobian, (statistics, parameters), with zeros for the parameters that are not free."""
    here = statistics(point)
    jacobian = np.zeros((len(here), len(point)))
    # The steps that can reuse most of the integrals at `point` come first.
    for name in ("permanent_share", "autocorrelation", "sd", "elasticity", "noise"):
        if free[i := Point._fields.index(name)]:
            jacobian[:, i] = (statistics(point._replace(**{name: point[i] + _STEP})) - here) / _STEP
    return jacobian


def _ratio_slopes(means: Floats, slopes: Floats) -> Floats:
    """How each feature's mean among the people inside the sample moves with mean potential income."""
    ratio: Floats = (slopes - means * slopes[ONE] / means[ONE]) / means[ONE]
    return ratio
