"""Minimum distance between the observed and the implied statistics (Gourieroux, Monfort and Renault 1993)."""

import math
from dataclasses import dataclass

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.indirect.model import Model, Point
from eti_panel.estimators.indirect.statistics import AROUND, FITTED, NAMES, SHARPNESS

_STEP = 1e-6
_AT_LIMIT = 1e-4
_SPIKE = 4 / SHARPNESS
"""The area under the smoothed indicator of a kink."""


@dataclass(frozen=True)
class Fit:
    point: Point
    free: Bools
    """The parameters that were estimated."""
    at_limit: Bools
    """Those of them that ended at a limit of their range."""
    fitted: Floats
    """The twelve statistics at `point`."""
    jacobian: Floats
    """Of the fitted statistics, (10, 5); zero for a parameter that is not free."""
    root: Floats
    """The distance is the squared length of `root @ gap`."""
    converged: bool


@dataclass(frozen=True)
class Inference:
    se: Floats
    """NaN for a parameter that is fixed, or, but for the elasticity, at a limit."""
    j: float
    df: int
    p_value: float


def limits(model: Model) -> tuple[Point, Point]:
    spread = model.design.spread
    low, high = (-0.9, 0.99) if model.process == "ar1" else (-0.5, 0.5)
    return Point(0.0, spread / 4, 0.0, low, 0.002), Point(5.0, spread * 8, 0.99, high, spread)


def starting_point(model: Model, noise: float) -> Point:
    """The elasticity from the share at the kink over the share around it (appendix C); the rest from covariances."""
    design, seen = model.design, dict(zip(NAMES, model.observed.statistics.tolist(), strict=True))
    if seen["share_around_kink"] < 1e-6:
        raise EstimationError("nobody has an income near a kink")
    at, around = (design.weight @ own.sum(axis=1) for own in (design.kinks.at_weight, design.kinks.around_weight))
    elasticity = (2 * AROUND - _SPIKE) * seen["share_at_kink"] / seen["share_around_kink"] - _SPIKE * at / around
    growth, variance = seen["variance_growth"], design.spread**2
    if growth < 1e-6 * variance:
        raise EstimationError("incomes do not move from year to year")
    first, second = 1 - growth / (2 * variance), 1 - (growth + seen["covariance_growth"]) / variance
    if model.process == "ar1":
        autocorrelation = _clip((first - second) / (1 - first), -0.5, 0.9)
        share = _clip((first - autocorrelation) / (1 - autocorrelation), 0.02, 0.97)
    else:
        share = _clip(second, 0.02, 0.97)
        autocorrelation = _clip((first - share) / (1 - share), -0.45, 0.45)
    return Point(_clip(elasticity, 0.05, 1.5), design.spread, share, autocorrelation, noise)


def fit(model: Model, start: Point, covariance: Floats | None, free_noise: bool) -> Fit:
    """`covariance`, of all twelve statistics, gives the optimal weights; None gives the identity."""
    from scipy.optimize import least_squares

    free = np.array([True, True, True, True, free_noise])
    low, high = (np.array(own)[free] for own in limits(model))
    root = np.eye(FITTED.sum()) if covariance is None else _whitener(covariance[np.ix_(FITTED, FITTED)])
    target = model.observed.statistics[FITTED]

    def at(values: Floats) -> Point:
        return Point(*values.tolist(), *start[len(values) :])

    def implied(values: Floats) -> Floats:
        return model.statistics(at(values))[FITTED]

    def slopes(values: Floats) -> Floats:
        here = implied(values)
        # In this order, the steps that can reuse the integrals at `values` come first.
        columns = {i: implied(values + _STEP * np.eye(len(values))[i]) for i in (2, 3, 1, 0, 4)[: len(values)]}
        return np.column_stack([(columns[i] - here) / _STEP for i in range(len(values))])

    result = least_squares(
        lambda values: root @ (implied(values) - target),
        np.clip(np.array(start)[free], low + _AT_LIMIT, high - _AT_LIMIT),
        lambda values: root @ slopes(values),
        bounds=(low, high),
        ftol=1e-8,
        xtol=1e-7,
        gtol=None,
        max_nfev=100,
    )
    point = at(result.x)
    at_limit, jacobian = np.zeros(len(free), np.bool_), np.zeros((len(target), len(free)))
    at_limit[free] = np.minimum(result.x - low, high - result.x) < _AT_LIMIT
    jacobian[:, free] = slopes(result.x)
    # These limits are there to stop a search that runs away; the others belong to the model.
    runaway = at_limit[1] or (at_limit[0] and point.elasticity > 1)
    converged = result.success and model.meets_means(point) and not runaway
    return Fit(point, free, at_limit, model.statistics(point), jacobian, root, bool(converged))


def infer(found: Fit, observed: Floats, covariance: Floats) -> Inference:
    """The sandwich, and Newey's (1985) test of the restrictions that are left over, which holds for any weights."""
    from scipy.special import chdtrc

    covariance = covariance[np.ix_(FITTED, FITTED)]
    varying = found.free & ~found.at_limit
    varying[0] = True
    jacobian, whitener = found.jacobian[:, varying], _whitener(covariance)
    weighted = found.root @ jacobian
    lengths = np.linalg.norm(weighted, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(weighted / lengths, tol=1e-7) < varying.sum():
        raise EstimationError("the statistics cannot tell the model's parameters apart")
    response = np.linalg.pinv(weighted / lengths) @ found.root / lengths[:, None]
    se = np.full(len(varying), np.nan)
    se[varying] = np.sqrt(np.diag(response @ covariance @ response.T))
    gap = whitener @ (observed - found.fitted)[FITTED]
    left_over = gap - whitener @ jacobian @ np.linalg.lstsq(whitener @ jacobian, gap)[0]
    j, df = float(left_over @ left_over), len(gap) - int(varying.sum())
    return Inference(se, j, df, float(chdtrc(df, j)))


def distance(found: Fit, observed: Floats, covariance: Floats) -> float:
    """The optimally weighted distance, whichever weights gave the fit."""
    gap = _whitener(covariance[np.ix_(FITTED, FITTED)]) @ (observed - found.fitted)[FITTED]
    return float(gap @ gap)


def moving_average(autocorrelation: float) -> tuple[float, float]:
    """The invertible MA(1) coefficient with this autocorrelation, and its derivative."""
    root = math.sqrt(max(1 - 4 * autocorrelation**2, 1e-16))
    return 2 * autocorrelation / (1 + root), 2 / (root * (1 + root))


def _whitener(covariance: Floats) -> Floats:
    """A matrix R with R C R' = I. It leaves out combinations of statistics that have no variance."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-24))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > 1e-9
    if kept.sum() <= len(Point._fields):
        raise EstimationError("too few of the statistics vary in the sample")
    whitener: Floats = (vectors[:, kept] / np.sqrt(values[kept])).T / scale
    return whitener


def _clip(value: float, low: float, high: float) -> float:
    return min(max(float(value), low), high)
