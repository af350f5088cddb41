"""Linear splines."""

import numpy as np

from eti_panel.estimators.arrays import Floats


def spline_basis(values: Floats, knots: Floats) -> Floats:
    """The part of each value that lies in each piece, with shape (pieces, rows). The pieces add up to the value.

    A coefficient on a piece is the slope there, as with Stata's `mkspline`.
    """
    basis: Floats = np.clip(values, *spline_bounds(knots))
    basis[1:] -= knots[:, None]
    return basis


def spline_bounds(knots: Floats) -> tuple[Floats, Floats]:
    """Each piece's ends, with shape (pieces, 1). Values clipped to them differ from the basis by constants."""
    edges = np.concatenate([[-np.inf], knots, [np.inf]])[:, None]
    return edges[:-1], edges[1:]
