"""The log-normal maximum-likelihood estimator (Aronsson, Jenderny and Lanot, equation 19).

Let `u` be log income over the kink under the lower rate, and `d` the elasticity times the log ratio of net-of-tax
rates. People are seen at `u` below the band, at `u - d` above it, and otherwise in it. The density of `u` is
`exp(a u + b u^2)` over the part that is seen. A short piece of a normal says little about its variance, and in this
form an infinite variance is the ordinary point `b = 0`, where the search can stop.
"""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.grid import Band

_ITERATIONS = 200
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class LognormalFit:
    """One value for each sample; NaN where a flank or the band is empty, or the search failed."""

    response: Floats
    """`d`."""
    slope: Floats
    curvature: Floats
    level: Floats
    """The count per log point at `u = 0`."""

    def density(self, u: Floats) -> Floats:
        """The count per log point in the first sample."""
        density: Floats = self.level[0] * np.exp(self.slope[0] * u + self.curvature[0] * u**2)
        return density


def lognormal_band(below: float, above: float, flank: float) -> Band:
    return Band((float(np.exp(-flank)), 1 - below, 1 + above, float(np.exp(flank))))


def fit_lognormal(moments: Floats, band: Band) -> LognormalFit:
    """`moments` has shape (samples, 3, 3): the sums of log income over the kink to the powers 0, 1 and 2 (second
    axis) in the lower flank, the band and the upper flank (third axis). All samples take Fisher scoring steps at once.
    """
    unit = float(np.log(band.shares[3]))
    edges = np.log(band.shares) / unit
    usable = (moments[:, 0] > 0).all(axis=1)
    total = moments[usable, 0].sum(axis=1)
    means = moments[usable] / total[:, None, None] / unit ** np.arange(3)[:, None]
    # The start is a density that is flat at the mean of the flanks.
    flat = (means[:, 0, 0] / (edges[1] - edges[0]) + means[:, 0, 2] / (edges[3] - edges[2])) / 2
    theta = np.zeros((len(means), 3))
    theta[:, 2] = np.minimum(means[:, 0, 1] / flat, 4) - (edges[2] - edges[1])
    area, active = np.full(len(means), np.nan), np.arange(len(means))
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            step, own_area = _step(theta[active], means[active], edges)
            size = np.abs(step).max(axis=1, initial=0)
            area[active[size < _TOLERANCE]] = own_area[size < _TOLERANCE]
            room = (theta[active, 2] + edges[2] - edges[1]) / np.maximum(-2 * step[:, 2], 0)
            theta[active] += step * np.fmin(np.minimum(1, 1 / size), np.abs(room))[:, None]
            if not len(active := active[size >= _TOLERANCE]):
                break
    found = np.full((len(moments), 4), np.nan)
    found[usable] = np.column_stack([theta * [1 / unit, 1 / unit**2, unit], total / (area * unit)])
    slope, curvature, response, level = np.where(np.isnan(found[:, 3:]), np.nan, found).T
    return LognormalFit(response, slope, curvature, level)


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def _step(theta: Floats, means: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The scoring step under `b <= 0`, and the area under the density.

    Each observation's log-likelihood is a term of its own less the log of the area. So the score is the observed
    less the expected mean of that term's gradient, and the information is that gradient's covariance.
    """
    a, b, d = theta.T
    ends = edges + d[:, None] * [0, 0, 1, 1]
    half = np.diff(ends)[:, :, None] / 2
    u = ends[:, :3, None] + half * (1 + _NODES)
    mass = np.exp(u * (a[:, None, None] + b[:, None, None] * u)) * half * _WEIGHTS
    in_band, area = mass[:, 1].sum(axis=1), mass.sum(axis=(1, 2))

    gradient = np.zeros((len(theta), 3, *u.shape[1:]))
    gradient[:, 0], gradient[:, 1] = u, u * u
    gradient[:, 2, 2] = a[:, None] + 2 * b[:, None] * u[:, 2]
    band = np.einsum("spn,sn->sp", gradient[:, :, 1], mass[:, 1]) / in_band[:, None]
    band[:, 2] = np.exp(ends[:, 2] * (a + b * ends[:, 2])) / in_band
    gradient[:, :, 1] = band[:, :, None]
    gradient = gradient.reshape(len(theta), 3, 3 * len(_NODES))
    weighted = gradient * (mass.reshape(len(theta), 1, 3 * len(_NODES)) / area[:, None, None])
    expected = weighted.sum(axis=2)
    information = weighted @ gradient.transpose(0, 2, 1) - expected[:, :, None] * expected[:, None, :]

    share, first, second = means[:, :, 2].T
    first, second = first + d * share, second + 2 * d * first + d * d * share
    observed = np.column_stack([means[:, 1, 0] + first, means[:, 2, 0] + second, a * share + 2 * b * first])
    score = observed + means[:, 0, 1:2] * band - expected

    sound = np.linalg.det(information) > 0
    information[~sound], score[~sound] = np.eye(3), np.nan
    solved = np.linalg.solve(information, np.stack([score, np.broadcast_to([0.0, 1, 0], score.shape)], axis=2))
    step, along = solved[:, :, 0], solved[:, :, 1]
    return step - along * (np.maximum(b + step[:, 1], 0) / along[:, 1])[:, None], area
