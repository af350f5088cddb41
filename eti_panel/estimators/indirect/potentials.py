"""The choice rule read backwards, for many schedules at once: from an income to the potential income behind it."""

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.indirect.schedules import Schedules

_FAR = 16.0
"""No jump across a threshold happens further from it than this, in log potential income."""
_HALVINGS = 48


class Potentials:
    """For the log incomes `nodes`, (schedules, nodes).

    On a convex stretch of the budget, every income is somebody's tangency, and the first-order condition gives the
    answer. At a falling rate or a notch, people jump from one stretch to another, which caps that answer on both sides.
    """

    def __init__(self, schedules: Schedules, nodes: Floats) -> None:
        self._nodes, self._log_net = nodes, schedules.log_net_of(np.arange(len(nodes))[:, None], nodes)
        self._cell, place = np.nonzero((schedules.size < 0) | (schedules.jump != 0))
        self._place, self._segments = place + 1, _segments(schedules[self._cell])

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


def _segments(schedules: Schedules) -> Floats:
    """Consumption is `virtual + net * income` from `low` to `high`: these four, with shape (4, brackets, schedules)."""
    used = np.isfinite(schedules.lower)
    low, net = np.where(used, schedules.lower, 1.0), 1 - schedules.rate
    high = np.where(used, np.pad(schedules.lower[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf), 1.0)
    virtual = np.cumsum(np.diff(schedules.rate, prepend=0) * low - schedules.lump_sum, axis=1)
    return np.array([low, high, net, np.where(used, virtual, -np.inf)]).transpose(0, 2, 1).copy()
