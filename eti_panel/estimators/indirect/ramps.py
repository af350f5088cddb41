"""A rate that rises gradually is traced as narrow steps. Here they become ramps again, at which nobody bunches."""

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats

_APART = 8.0
"""A step this many times further away than the one on the other side belongs to another rise."""


def ramps(lower: Floats, rate: Floats, smooth: Bools) -> tuple[Floats, Floats, Floats]:
    """The rates, and the incomes from and to which each threshold's rise is spread. All are (schedules, brackets).

    A step holds the mean rate of its stretch, so its ramp runs between the middles of two stretches. Where the rise
    starts or ends at a kink, half a step has been added to that kink, and is given back.
    """
    at = np.where(np.isfinite(lower), lower, 0.0)
    before = np.maximum.accumulate(np.where(smooth, at, -np.inf), axis=1)
    after = np.minimum.accumulate(np.where(smooth, at, np.inf)[:, ::-1], axis=1)[:, ::-1]
    gaps = at - _beside(before, -1, -np.inf), _beside(after, 1, np.inf) - at
    rise, rate, ends = np.diff(rate, prepend=0), rate.copy(), []
    for side, gap, other in ((-1, *gaps), (1, *gaps[::-1])):
        stretch = np.abs(_beside(lower, side, np.inf) - at)
        meets_kink = smooth & (stretch < gap) & (gap > 1.4 * other) & (0.7 * other < stretch) & (stretch < 1.4 * other)
        reach = np.where(meets_kink, stretch, np.where(smooth & (gap < _APART * other), gap / 2, 0))
        ends.append(lower + side * reach)
        half = np.where(meets_kink, rise / 2, 0)
        rate += half if side > 0 else -_beside(half, 1, 0)
    return rate, ends[0], ends[1]


def _beside(values: Floats, side: int, padding: float) -> Floats:
    """Each entry's neighbor in its row."""
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=padding)
    return padded[:, 2:] if side > 0 else padded[:, :-2]
