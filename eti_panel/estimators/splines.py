"""Linear splines."""

import numpy as np

from eti_panel.estimators.arrays import Floats


def spline_basis(values: Floats, knots: Floats, out: Floats | None = None) -> Floats:
    """The part of each value that lies in each piece, with shape (pieces, rows). The pieces add up to the value.

    A coefficient on a piece is the slope there, as with Stata's `mkspline`.
    """
    edges = np.concatenate([[-np.inf], knots, [np.inf]])[:, None]
    basis: Floats = np.clip(values, edges[:-1], edges[1:], out=out)
    basis[1:] -= edges[1:-1]
    return basis
