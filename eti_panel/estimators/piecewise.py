"""Find the kinks and jumps of many functions of income that can only be evaluated, such as a calculator's tax."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints

Functions: TypeAlias = Callable[[Ints, Floats], Floats]
"""From the numbers of some functions, and an income for each, to their values."""
SMOOTH_STEP = 0.01
"""A slope that changes gradually is followed in steps of at most this."""
_SAME_SLOPE = 1e-6
_LEAST_KINK = 1e-4
_MOST_KNOTS = 400


class IrregularError(ValueError):
    """The functions bend or jump at too many places, as rounded ones do."""


@dataclass(frozen=True)
class Pieces:
    """Each array has shape (functions, pieces). A function's first piece starts at 0, and spare ones at infinity."""

    lower: Floats
    slope: Floats
    jump: Floats
    """By how much the function rises just above `lower`."""
    smooth: Bools
    """Whether a piece only steps along a curve."""
    start: Floats
    """Each function's value at 0."""

    @property
    def at_lower(self) -> Floats:
        """The value just above `lower`."""
        with np.errstate(invalid="ignore"):
            gains = np.nan_to_num(np.diff(self.lower) * self.slope[:, :-1], posinf=0, neginf=0)
        at_lower: Floats = self.start[:, None] + np.cumsum(np.pad(gains, ((0, 0), (1, 0))) + self.jump, axis=1)
        return at_lower


def trace(functions: Functions, count: int, grid: Floats) -> Pieces:
    """From 0 to the end of `grid`, which starts at 0. A bump that begins and ends between two of its points is missed.

    Where the tangents at two points differ, the function is tried where they cross: either that is the one kink
    between the points, or the interval is split.
    """
    which, income = np.repeat(np.arange(count), len(grid)), np.tile(grid, count)
    points = _tangents(functions, which, income).reshape(3, count, len(grid))
    knots = [np.array([np.arange(count), np.zeros(count), points[2, :, 0], np.zeros(count), np.zeros(count)])]
    which = np.repeat(np.arange(count), len(grid) - 1)
    left, right = points[:, :, :-1].reshape(3, -1), points[:, :, 1:].reshape(3, -1)
    while len(which := which[(bent := ~_collinear(left, right))]):
        left, right = left[:, bent], right[:, bent]
        if len(which) + sum(found.shape[1] for found in knots) > _MOST_KNOTS * count:
            raise IrregularError
        found, solved = _single_knots(functions, which, left, right)
        knots.append(found[:, solved])
        which, left, right = which[~solved], left[:, ~solved], right[:, ~solved]
        middle = _middle(functions, which, left, right)
        which, left, right = np.tile(which, 2), np.hstack([left, middle]), np.hstack([middle, right])
    return _padded(np.hstack(knots), points[1, :, 0])


def _tangents(functions: Functions, which: Ints, income: Floats) -> Floats:
    """A point is its income, its value and its slope: shape (3, points)."""
    step = np.maximum(0.01, 1e-7 * income)
    value = functions(which, income)
    # The value at 0 itself may lie under a jump, as when a credit is for earners alone.
    if len(zero := np.flatnonzero(income == 0)):
        just_above = functions(which[zero], step[zero])
        value[zero] = 2 * just_above - functions(which[zero], 2 * step[zero])
    return np.array([income, value, (functions(which, income + step) - value) / step])


def _on_tangent(point: Floats, income: Floats, value: Floats) -> Bools:
    gap = value - point[1] - point[2] * (income - point[0])
    on: Bools = np.abs(gap) <= _SAME_SLOPE * np.abs(income - point[0]) + 1e-12 * np.abs(value) + 1e-9
    return on


def _collinear(left: Floats, right: Floats) -> Bools:
    """A function that is missing has no knots either."""
    collinear: Bools = (np.abs(right[2] - left[2]) <= _SAME_SLOPE) & _on_tangent(left, right[0], right[1])
    missing: Bools = np.isnan(left[2] + right[2])
    return collinear | missing


def _crossing(left: Floats, right: Floats, left_slope: Floats, right_slope: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        ahead = (right[1] - left[1] - right_slope * (right[0] - left[0])) / (left_slope - right_slope)
    crossing: Floats = left[0] + ahead
    return crossing


def _single_knots(functions: Functions, which: Ints, left: Floats, right: Floats) -> tuple[Floats, Bools]:
    """For each interval a knot (function, income, slope above, jump, smooth), and whether it explains the interval."""
    knot, width = _crossing(left, right, left[2], right[2]), right[0] - left[0]
    is_kink, inside = np.zeros(len(which), np.bool_), (knot > left[0]) & (knot < right[0])
    tried = np.flatnonzero(inside & (np.abs(right[2] - left[2]) > _SAME_SLOPE))
    ends, sides = (left[:, tried], right[:, tried]), []
    for end in ends:
        income = knot[tried] + 1e-4 * (end[0] - knot[tried])
        value = functions(which[tried], income)
        # A long chord gives the slope to more digits than a tangent does.
        sides.append(((value - end[1]) / (income - end[0]), _on_tangent(end, income, value)))
    is_kink[tried] = sides[0][1] & sides[1][1]
    knot[is_kink] = _crossing(*ends, sides[0][0], sides[1][0])[is_kink[tried]]
    # Over a short enough stretch, a curve passes for two straight lines.
    smooth = inside & (np.abs(right[2] - left[2]) <= np.where(is_kink, _LEAST_KINK, SMOOTH_STEP))
    is_jump = ~is_kink & ~smooth & (width <= 1e-11 * right[0] + 1e-7)
    knot = significant(np.where(is_jump, left[0], knot))
    return np.array([which, knot, right[2], (right[1] - left[1]) * is_jump, smooth]), is_kink | smooth | is_jump


def _middle(functions: Functions, which: Ints, left: Floats, right: Floats) -> Floats:
    """A point on a neighbor's tangent takes its slope, since next to a jump a slope cannot be measured."""
    # Off center, so that it does not fall on the round numbers where laws have their thresholds.
    income = left[0] + (right[0] - left[0]) * 0.4876543
    value = functions(which, income)
    on_left, on_right = _on_tangent(left, income, value), _on_tangent(right, income, value)
    middle = np.array([income, value, np.where(on_left, left[2], right[2])])
    apart = ~on_left & ~on_right & (right[0] - left[0] > np.maximum(0.1, 1e-6 * income))
    middle[:, apart] = _tangents(functions, which[apart], income[apart])
    return middle


def significant(income: Floats) -> Floats:
    """Without the last digits' noise, so that a round threshold comes out round."""
    with np.errstate(divide="ignore", invalid="ignore"):
        unit = 10.0 ** np.minimum(8 - np.floor(np.log10(np.abs(income))), 4)
        return np.where(np.isfinite(income), np.round(income * unit) / unit, income)


def _padded(knots: Floats, start: Floats) -> Pieces:
    which, lower, slope, jump, smooth = knots[:, np.lexsort((knots[1], knots[0]))]
    rows = which.astype(np.int64)
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.zeros((4, len(start), places.max(initial=0) + 1))
    table[0] = np.inf
    table[:, rows, places] = lower, np.round(slope, 6), jump, smooth
    return Pieces(table[0], table[1], table[2], table[3] > 0, start)
