"""From incomes to the pooled bins, for people who report exactly and for those who round.

Whoever rounds to a multiple of a unit lands in a bin if their exact income lies between the bin's edges, once each
edge is moved to the midpoint between the two multiples around it. So rounding is just another set of edges.
"""

from dataclasses import dataclass, field

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.bunching.likelihood.budgets import Budgets
from eti_panel.estimators.bunching.likelihood.frictions import Ladder
from eti_panel.estimators.bunching.likelihood.histograms import Histograms

_LEADING_DIGITS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6)
"""Of the units to try. Round monthly pay makes multiples of 12 and 6."""
_MAX_LAYOUTS = 16
"""Bunchers are placed in the bins of at most this many kinks, picked evenly by weight."""


@dataclass(frozen=True)
class Binning:
    data: Histograms
    cells: Floats
    """The edges of the equal cells on which the model works."""
    ladder: Ladder
    budgets: Budgets
    levels: Floats
    layout_of: Ints
    """Series with the same kink and edges share a layout."""
    firsts: Ints
    """One series of each layout."""
    exposure: Floats
    """Shape (layouts, bins): the share of the population whose count is known there."""
    _made: dict[float, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Histograms, cells: Floats, ladder: Ladder, budgets: Budgets, levels: Floats) -> "Binning":
        keys = np.column_stack([data.kinks, data.edges[:, 0]])
        _, firsts, layout_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        exposure = np.zeros((len(firsts), data.counts.shape[1]))
        np.add.at(exposure, layout_of, levels[:, None] * data.known)
        return cls(data, cells, ladder, budgets, levels, layout_of, firsts, exposure)

    def units(self) -> list[float]:
        """Those that could show in the bins: not far below a bin's width, and with several multiples in range."""
        if not np.any(self.data.exact_kinks):
            return []
        kink, (low, high) = float(np.median(self.data.kinks)), self.data.span
        least, most = 0.15 * kink * self.data.width, kink * min((np.exp(high) - np.exp(low)) / 2.5, 0.3)
        powers = range(int(np.floor(np.log10(least))), int(np.log10(most)) + 1)
        units = (float(f"{digits}e{power}") for power in powers for digits in _LEADING_DIGITS)
        return [unit for unit in units if least <= unit <= most]

    def smooth(self, unit: float, masses: Floats) -> Floats:
        """The bins' counts from the cells' `masses`, without building a matrix."""
        below = np.interp(self._edges(unit), self.cells, np.append(0, np.cumsum(masses)))
        counts: Floats = (np.diff(below) * self.exposure).sum(axis=0)
        return counts

    def matrices(self, unit: float) -> tuple[Floats, Floats]:
        """To the bins from the cells, (bins, cells), and from the points under each kernel, (kernels, bins, points).

        The unit 0 is no rounding.
        """
        if unit not in self._made:
            edges = self._edges(unit)
            self._made[unit] = self._from_cells(edges), self._from_points(edges)
        return self._made[unit]

    def _edges(self, unit: float) -> Floats:
        if not unit:
            return self.data.log_edges[self.firsts]
        multiples = self.data.edges[self.firsts] / unit
        moved = np.floor(multiples + 1e-9) + 0.5 if self.data.right_closed else np.ceil(multiples - 1e-9) - 0.5
        exact = np.broadcast_to(self.data.exact_kinks, self.data.kinks.shape)[self.firsts, None]
        return np.log(np.maximum(np.where(exact, moved, multiples) * unit / self.data.kinks[self.firsts, None], 1e-9))

    def _from_cells(self, edges: Floats) -> Floats:
        bins, size = self.exposure.shape[1], len(self.cells)
        position = np.clip((edges - self.cells[0]) / (self.cells[1] - self.cells[0]), 0, size - 1 - 1e-9)
        cell, part = position.astype(np.int64), position % 1
        steps = np.zeros(bins * size)
        for side, sign in ((slice(None, -1), 1), (slice(1, None), -1)):
            place = (cell[:, side] + size * np.arange(bins)).ravel()
            for offset, share in ((0, 1 - part[:, side]), (1, part[:, side])):
                steps += sign * np.bincount(place + offset, (share * self.exposure).ravel(), len(steps))
        matrix: Floats = np.maximum(np.cumsum(steps.reshape(bins, size), axis=1)[:, :-1], 0)
        return matrix

    def _from_points(self, edges: Floats) -> Floats:
        matrix = np.zeros((len(self.ladder.sides), self.exposure.shape[1], len(self.budgets.points)))
        for column, (point, holders) in enumerate(zip(self.budgets.points, self.budgets.holders, strict=True)):
            weights = np.bincount(self.layout_of[holders], self.levels[holders], len(edges)).astype(float)
            weights /= weights.sum()
            if np.count_nonzero(weights) > _MAX_LAYOUTS:
                picks = np.searchsorted(np.cumsum(weights), (np.arange(_MAX_LAYOUTS) + 0.5) / _MAX_LAYOUTS)
                weights = np.bincount(picks, minlength=len(edges)) / _MAX_LAYOUTS
            layouts = np.flatnonzero(weights)
            known = self.exposure[layouts] / np.bincount(self.layout_of, self.levels)[layouts, None]
            shares = np.diff(self.ladder.below(edges[layouts] - point, self.data.right_closed))
            matrix[:, :, column] = (shares * known * weights[layouts, None]).sum(axis=1)
        return matrix
