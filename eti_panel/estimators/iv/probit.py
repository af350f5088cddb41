"""The probit's functions of its index. Newton's method on its likelihood is a series of weighted regressions."""

import numpy as np

from eti_panel.estimators.arrays import Floats


def probability(index: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(index))


def inverse_mills(index: Floats) -> Floats:
    """phi / Phi, which stays finite far into both tails (Burns and Ziliak 2017, equation 5)."""
    from scipy.special import erfcx

    return np.asarray(np.sqrt(2 / np.pi) / erfcx(-np.minimum(index, 30) / np.sqrt(2)))


def newton_terms(index: Floats, sign: Floats) -> tuple[Floats, Floats]:
    """Each row's curvature, and its score over its curvature. `sign` is 1 for a success and -1 for a failure."""
    signed = np.minimum(sign * index, 8)
    ratio = inverse_mills(signed)
    return ratio * (ratio + signed), sign / (ratio + signed)
