"""A spline's knots: exact, unweighted quantiles over the panel."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import Partition
from eti_panel.engine.quantiles import quantiles
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats

_TIED = 1e-12
"""Equal real incomes of different years can differ by rounding."""


def spline_knots(
    workers: Workers, parts: Sequence[Partition], series: Sequence[Key], pieces: int
) -> dict[Key, tuple[float, ...]]:
    """A series is one column, or the first of two less the second."""
    found = quantiles(workers, parts, partial(_known, series), _edges(pieces)) if series and pieces > 1 else {}
    return {key: _knots(found[key]) if key in found else () for key in series}


def income_knots_and_top(workers: Workers, parts: Sequence[Partition], pieces: int) -> tuple[tuple[float, ...], float]:
    """The knots in `log_income` and its 99th percentile, from the same passes."""
    (found,) = quantiles(workers, parts, partial(_known, [("log_income",)]), [*_edges(pieces), 0.99]).values()
    return _knots(found[:-1]), float(found[-1])


def _edges(pieces: int) -> list[float]:
    return [piece / pieces for piece in range(pieces + 1)]


def _knots(edges: Floats) -> tuple[float, ...]:
    """Tied knots merge, and a knot at the least or greatest value is dropped, since its piece would be empty."""
    return tuple(edges[np.diff(edges, prepend=-np.inf) > _TIED][1:-1].tolist())


def _known(series: Sequence[Key], part: Partition) -> Mapping[Key, Floats]:
    frame = part.read(name for key in series for name in key)
    values = {key: frame[key[0]] - frame[key[1]] if key[1:] else frame[key[0]] for key in series}
    return {key: column.drop_nulls().to_numpy() for key, column in values.items()}
