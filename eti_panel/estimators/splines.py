"""Linear splines."""

import numpy as np

from eti_panel.estimators.arrays import Floats


def spline_basis(values: Floats, knots: Floats) -> Floats:
    """The part of each value that lies in each piece, with shape (pieces, rows). The pieces add up to the value.

    A coefficient on a piece is the slope there, as with Stata's `mkspline`.
    """
    edges = np.concatenate([[-np.inf], knots, [np.inf]])
    basis = np.empty((len(knots) + 1, len(values)))
    for piece, row in enumerate(basis):
        np.clip(values, edges[piece], edges[piece + 1], out=row)
        if piece:
            row -= edges[piece]
    return basis
