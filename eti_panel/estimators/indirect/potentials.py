"""The choice rule read backwards, for many schedules at once: from an income to the potential income behind it."""

from collections.abc import Sequence

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import Brackets

_FAR = 16.0
"""No jump across a threshold happens further from it than this, in log potential income."""
_HALVINGS = 48


class Potentials:
    """For the log incomes `nodes`, (schedules, nodes).

    On a convex stretch of the budget, every income is somebody's tangency, and the first-order condition gives the
    answer. At a falling rate or a notch, people jump from one stretch to another, which caps that answer on both sides.
    """

    def __init__(self, schedules: Sequence[Brackets], nodes: Floats) -> None:
        self._nodes = nodes
        rates = [schedule.marginal(np.exp(row)) for schedule, row in zip(schedules, nodes, strict=True)]
        self._log_net = np.log1p(-np.array(rates))
        breaks = [(cell, place) for cell, schedule in enumerate(schedules) for place in _breaks(schedule)]
        self._cell, self._place = np.array(breaks, np.int64).reshape(-1, 2).T
        # A column for each break. Repeating a schedule's last segment pads it without changing anyone's choice.
        segments = {cell: _segments(schedules[cell]) for cell in set(self._cell.tolist())}
        width = max((table.shape[1] for table in segments.values()), default=1)
        self._segments = np.empty((4, width, len(breaks)))
        for column, (cell, _) in enumerate(breaks):
            self._segments[..., column] = segments[cell].take(np.arange(width), axis=1, mode="clip")

    def at(self, elasticity: float) -> Floats:
        """The log potential income up to which people choose at most each node's income, (schedules, nodes)."""
        potentials: Floats = self._nodes - elasticity * self._log_net
        if not len(self._cell) or not elasticity:
            return potentials
        threshold = np.log(self._segments[0, self._place, np.arange(len(self._cell))])
        jump = self._jumps(threshold, elasticity)[:, None]
        rank = np.arange(len(self._cell)) - np.searchsorted(self._cell, self._cell)
        for turn in range(rank.max() + 1):
            breaks = rank == turn
            cells = self._cell[breaks]
            above, before = self._nodes[cells] > threshold[breaks, None], potentials[cells]
            potentials[cells] = np.where(above, np.maximum(before, jump[breaks]), np.minimum(before, jump[breaks]))
        return potentials

    def _jumps(self, threshold: Floats, elasticity: float) -> Floats:
        """The log potential income from which the best point above each break beats the best below it."""
        low, high, net, virtual = self._segments
        above, scale, power = np.arange(len(low))[:, None] >= self._place, net**elasticity, 1 + 1 / elasticity
        jump = threshold.copy()
        for halving in range(1, _HALVINGS):
            potential = np.exp(jump)
            income = np.clip(potential * scale, low, high)
            effort = np.exp(np.minimum(power * np.log(income / potential), 600.0))
            utility = virtual + net * income - potential * effort / power
            leaves = np.where(above, utility, -np.inf).max(axis=0) > np.where(above, -np.inf, utility).max(axis=0)
            jump += np.where(leaves, -_FAR, _FAR) / 2**halving
        return jump


def _breaks(brackets: Brackets) -> Ints:
    """The segments at whose lower end the budget is not convex."""
    breaks = (np.diff(brackets.rate, prepend=0.0) < -1e-12) | (brackets.lump_sum != 0)
    return np.flatnonzero(breaks[brackets.lower > 0]) + 1


def _segments(brackets: Brackets) -> Floats:
    """Consumption is `virtual + net * income` from `low` to `high`. The rows are low, high, net and virtual."""
    low = np.append(0.0, brackets.lower[brackets.lower > 0])
    high = np.append(low[1:], np.inf)
    inside = np.minimum((low + high) / 2, 2 * low + 1)
    net = 1 - brackets.marginal(inside)
    return np.array([low, high, net, inside - brackets.due(inside) - net * inside])
