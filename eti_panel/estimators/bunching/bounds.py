"""Bounds on the elasticity under a monotone density (Blomquist, Kumar, Liang and Newey, appendix B)."""

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.counterfactual import Design, identified_effects
from eti_panel.estimators.bunching.excess import Excess

_MAX_DEGREE = 2
"""Each side is extrapolated on its own, which a higher degree does badly."""


def monotone_bounds(mass: Floats, left: Floats, right: Floats) -> Floats:
    """The least and the greatest width of the range that the mass came from, with shape (samples, 2).

    By theorem B1 the mass is the integral of density times compensated effect over the slopes that the kink skips. If
    that density is monotone, it lies between the densities `left` and `right` of the kink.
    """
    heights = np.column_stack([left, right])
    return np.sort(mass[:, None] / np.where(heights > 0, heights, np.nan), axis=1)


def polynomial_bounds(counts: Floats, design: Design, fit: Excess) -> Floats:
    """`monotone_bounds` in bins, from one polynomial on each side of the window, with the degree of the first fit."""
    grid, sides = design.grid, np.full((len(counts), 3), np.nan)
    center = (grid.index + 0.5 - grid.below) / grid.size
    powers = np.vander(center, min(int(fit.degree[0]), _MAX_DEGREE) + 1, increasing=True)
    share = np.clip(grid.below - grid.index, 0, 1)[:, None]
    for low, high, rows in fit.windows.distinct():
        inside = design.inside(low, high)
        used = design.known & ~inside
        effects = design.effects[:, identified_effects(design.effects[used])]
        regressors = np.hstack([powers * share, powers * (1 - share), effects])
        coefficients, _, rank, _ = np.linalg.lstsq(regressors[used], counts[rows][:, used].T)
        if rank == regressors.shape[1] and design.known[inside].all():
            lift = effects[inside].mean(axis=0) @ coefficients[2 * powers.shape[1] :]
            mass = counts[rows] @ inside - inside @ regressors @ coefficients
            sides[rows] = np.column_stack([mass, coefficients[0] + lift, coefficients[powers.shape[1]] + lift])
    return monotone_bounds(*sides.T)
