"""Linear splines."""

import numpy as np

from eti_panel.estimators.arrays import Floats


def spline_bounds(knots: Floats) -> tuple[Floats, Floats]:
    """Each piece's ends, with shape (pieces, 1). A coefficient on the values clipped to them is that piece's slope."""
    edges = np.concatenate([[-np.inf], knots, [np.inf]])[:, None]
    return edges[:-1], edges[1:]
