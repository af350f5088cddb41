"""Saez's (2010) estimator from the counts in a band around the kink and in its two flanks."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.grid import Band


@dataclass(frozen=True)
class SaezFit:
    """One value for each sample. Densities are per unit of income over the kink."""

    response: Floats
    """The elasticity times the log ratio of the net-of-tax rates. NaN when the lower flank is empty."""
    mass: Floats
    left: Floats
    right: Floats


def saez_band(below: float, above: float, flank: float) -> Band:
    return Band((1 - below - flank, 1 - below, 1 + above, 1 + above + flank))


def fit_saez(counts: Floats, band: Band) -> SaezFit:
    """`counts` has shape (samples, 3). Equation 5 is `B = (s - 1) (left + right / s) / 2`, a quadratic in the
    net-of-tax ratio to the power of the elasticity, `s`."""
    start, low, high, end = band.shares
    left, right = counts[:, 0] / (low - start), counts[:, 2] / (end - high)
    mass = counts[:, 1] - left * (1 - low) - right * (high - 1)
    slope = 2 * mass + left - right
    root = (slope + np.sqrt(slope**2 + 4 * left * right)) / np.where(left > 0, 2 * left, np.nan)
    return SaezFit(np.log(np.where(root > 0, root, np.nan)), mass, left, right)
