"""Where a year's incomes stop short, even if a few people lie beyond."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eti_panel.estimators.arrays import Floats, Ints

_LOWEST, _WIDTH, _BINS = -10.0, 0.01, 3500
_RUN = 5
"""Counts are compared in runs of this many bins, which evens out heaping."""


def coarse_counts(codes: Ints, log_income: Floats) -> Floats:
    """A histogram of log income for each code, with shape (codes, bins)."""
    place = np.clip((log_income - _LOWEST) / _WIDTH, 0, _BINS - 1).astype(np.int64) + _BINS * codes
    return np.bincount(place, minlength=_BINS * (codes.max() + 1)).reshape(-1, _BINS).astype(np.float32)


def floor_of(counts: Floats) -> float:
    """The log income below which the density falls at once to under a third, and stays there; or minus infinity."""
    cliff = _cliff(counts, np.maximum.accumulate(_runs(counts)), 1 / 3)
    return -np.inf if cliff is None else _LOWEST + _WIDTH * cliff


def ceiling_of(counts: Floats) -> float:
    """Stricter than a floor, since a large kink or a notch thins out the incomes above it too."""
    cliff = _cliff(counts[::-1], np.append(0, np.cumsum(counts[::-1], dtype=float)), 1 / 4)
    return np.inf if cliff is None else _LOWEST + _WIDTH * (_BINS - cliff)


def _runs(counts: Floats) -> Floats:
    """The count in the run that ends at each edge."""
    return np.convolve(np.append(0.0, counts), np.ones(_RUN))[: len(counts) + 1]


def _cliff(counts: Floats, beyond: Floats, share: float) -> int | None:
    """The edge one bin inside the last cliff: an edge at which `beyond` is under `share` of a typical run inside."""
    runs = _runs(counts)
    inside = sliding_window_view(np.pad(runs, (0, 5 * _RUN)), 5 * _RUN + 1)[:, _RUN::_RUN]
    # The median passes over bunching, and the first run tells a cliff from a steep tail.
    level = np.minimum(np.median(inside, axis=1), inside[:, 0])
    edges = np.flatnonzero((beyond < share * level) & (level - beyond > 4 * np.sqrt(level + beyond)))
    if not len(edges):
        return None
    first = max(int(edges[-1]) - _RUN, 0)
    full = level[edges[-1]] / _RUN
    surplus = np.minimum(counts[first : first + 2 * _RUN], full) - 0.6 * full
    return first + int(np.argmin(np.append(0, np.cumsum(surplus)))) + 1
