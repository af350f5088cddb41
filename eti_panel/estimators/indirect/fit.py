"""Minimum distance between the observed and the implied statistics (Gourieroux, Monfort and Renault 1993)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.indirect.model import AUTOCORRELATIONS, Model, Point
from eti_panel.estimators.indirect.statistics import AROUND, AT, NAMES, area

_REFINED = (0.001, 0.01, 0.01, 0.01, 0.01)
"""After each search: how far it may have ended from where the model was last exact, without another."""
_AT_LIMIT = 1e-4
_MET_BY_MEANS = ("mean_above_kink", "mean_growth")
"""The years' means, which the model meets exactly, use up two of the twelve."""


@dataclass(frozen=True)
class Form:
    """Which model is fitted, and so to which statistics."""

    free_noise: bool = False

    @property
    def statistics(self) -> Bools:
        unused = (*_MET_BY_MEANS, "excess_at_kink", *(() if self.free_noise else ("excess_near_kink",)))
        return ~np.isin(NAMES, unused)

    @property
    def free(self) -> Bools:
        """The fields of `Point` that are estimated."""
        return np.array([True, True, True, True, self.free_noise])


@dataclass(frozen=True)
class Fit:
    form: Form
    point: Point
    at_limit: Bools
    """The free parameters that ended at a limit of their range."""
    fitted: Floats
    """All the statistics at `point`."""
    jacobian: Floats
    """(statistics, parameters); zero for a parameter that is not free."""
    root: Floats
    """The distance is the squared length of `root @ gap`, for the gap in all the statistics."""
    converged: bool


def starting_point(model: Model, noise: float) -> Point:
    """The elasticity from the share at the kink over the share around it (appendix C); the rest from covariances."""
    design, seen = model.design, dict(zip(NAMES, model.observed.statistics.tolist(), strict=True))
    at, around = (design.weight @ part.sum(axis=1) for part in (design.kinks.at_weight, design.kinks.around_weight))
    elasticity = (area(AROUND) - area(AT)) * seen["share_at_kink"] / seen["share_around_kink"] - area(AT) * at / around
    growth, variance = seen["variance_growth"], design.spread**2
    first, second = 1 - growth / (2 * variance), 1 - (growth + seen["covariance_growth"]) / variance
    if model.process == "ar1":
        autocorrelation = _clip((first - second) / (1 - first), -0.5, 0.9)
        share = _clip((first - autocorrelation) / (1 - autocorrelation), 0.02, 0.97)
    else:
        share = _clip(second, 0.02, 0.97)
        autocorrelation = _clip((first - share) / (1 - share), -0.45, 0.45)
    return Point(_clip(elasticity, 0.05, 1.5), design.spread, share, autocorrelation, noise)


def fit(model: Model, form: Form, start: Point, covariance: Floats | None) -> Fit:
    """The statistics' `covariance` gives the optimal weights; None gives the identity."""
    from scipy.optimize import least_squares

    free, target = form.free, model.observed.statistics
    low, high = (np.array(limit)[free] for limit in _limits(model))
    root = np.eye(len(NAMES))[form.statistics] if covariance is None else whitener(covariance, form.statistics)

    def at(values: Floats) -> Point:
        point = np.array(start)
        point[free] = values
        return Point(*point.tolist())

    def gaps(values: Floats) -> Floats:
        return root @ (model.statistics(at(values)) - target)

    def slopes(values: Floats) -> Floats:
        return root @ model.jacobian(at(values), free)[:, free]

    search = partial(least_squares, gaps, jac=slopes, bounds=(low, high), ftol=1e-6, xtol=1e-6, gtol=None, max_nfev=100)
    result = search(np.clip(np.array(start)[free], low + _AT_LIMIT, high - _AT_LIMIT))
    for within in _REFINED:
        if not model.refine(at(result.x), free, within):
            break
        result = search(np.clip(result.x, low + _AT_LIMIT, high - _AT_LIMIT))
    point, at_limit = at(result.x), np.zeros(len(free), np.bool_)
    at_limit[free] = np.minimum(result.x - low, high - result.x) < _AT_LIMIT
    # These limits are there to stop a search that runs away; the others belong to the model.
    runaway = at_limit[1] or (at_limit[0] and point.elasticity > 1)
    converged = bool(result.success and model.meets_means(point) and not runaway)
    return Fit(form, point, at_limit, model.statistics(point), model.jacobian(point, free), root, converged)


def whitener(covariance: Floats, used: Bools) -> Floats:
    """A matrix R with R C R' = I that reads only the `used` statistics, and no combination of them without variance."""
    part = covariance[np.ix_(used, used)]
    scale = np.sqrt(np.maximum(np.diag(part), 1e-24))
    values, vectors = np.linalg.eigh(part / np.outer(scale, scale))
    kept = values > 1e-9
    if kept.sum() < len(Point._fields) + 1:
        raise EstimationError("too few of the statistics vary in the sample")
    root: Floats = ((vectors[:, kept] / np.sqrt(values[kept])).T / scale) @ np.eye(len(used))[used]
    return root


def _limits(model: Model) -> tuple[Point, Point]:
    spread, (low, high) = model.design.spread, AUTOCORRELATIONS[model.process]
    return Point(0.0, spread / 4, 0.0, low, 0.0005), Point(5.0, 8 * spread, 0.99, high, spread)


def _clip(value: float, low: float, high: float) -> float:
    return min(max(float(value), low), high)
