"""A spline's knots: exact, unweighted quantiles over the panel."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from eti_panel.engine.partitions import Partition
from eti_panel.engine.quantiles import quantiles
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats


def spline_knots(workers: Workers, parts: Sequence[Partition], column: str, pieces: int) -> tuple[float, ...]:
    """Tied knots merge, and a knot at the least or greatest value is dropped, since its piece would be empty."""
    found = quantiles(workers, parts, partial(_known, column), (np.arange(pieces + 1) / pieces).tolist())
    return tuple(np.unique(found.get(column, []))[1:-1].tolist())


def _known(column: str, part: Partition) -> dict[str, Floats]:
    return {column: part.read([column]).to_series().drop_nulls().to_numpy()}
