"""The distributions F_m that equation 3.7 mixes, and their integrals over a budget's cells.

Theorem 1 equals the integral over y of 1 - F(y | slope and virtual income at y). So each cell's series terms are
weighted by the integral of F_1 - F_m over the cell, which is the change in nu_m - nu_1 across it.
"""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.budget_set.budgets import Budgets


@dataclass(frozen=True)
class Distributions:
    """Step functions on `support`, which ascends from zero. The others have shape (M, support)."""

    support: Floats
    survival: Floats
    """1 - F_m."""
    capped: Floats
    """The mean under F_m of income capped at each point l, which is nu_m(l) + l."""

    @classmethod
    def of(cls, income: Floats, weight: Floats, count: int) -> "Distributions":
        """Everyone's distribution, then those of `count` equal groups by rank, less the middle one."""
        support, code = np.unique(np.append(np.maximum(income, 0), 0), return_inverse=True)
        reached = np.cumsum(np.bincount(code, np.append(weight, 0)))
        rank = reached / reached[-1]
        groups = [np.clip(rank * count - group, 0, 1) for group in range(count) if group != (count - 1) // 2]
        survival = 1 - np.array([rank, *groups])
        capped = np.cumsum(np.column_stack([np.zeros(count), survival[:, :-1] * np.diff(support)]), axis=1)
        return cls(support, survival, capped)

    def at(self, income: Floats) -> tuple[Floats, Floats]:
        """`survival` and `capped` at incomes that are not negative. Each has shape (M, *income.shape)."""
        income = np.minimum(income, self.support[-1])
        below = np.searchsorted(self.support, income, side="right") - 1
        survival = self.survival.take(below, axis=1)
        return survival, self.capped.take(below, axis=1) + survival * (income - self.support[below])

    def areas(self, budgets: Budgets, productivity: Floats) -> Floats:
        """The integral of F_1 - F_m over each cell, in income net of productivity: (M - 1, budgets, cells)."""
        return np.diff(self._integral(_edges(budgets, productivity)))

    def income_shares(self, budgets: Budgets, level: Floats) -> Floats:
        """The share of everyone's income that is earned in each cell, with incomes at `level`: (budgets, cells)."""
        starts = budgets.knots[:, :-1] / level[:, None]
        (survival, *_), (capped, *_) = self.at(starts)
        below = (capped - starts * survival) / self.capped[0, -1]
        shares: Floats = np.diff(below, append=1)
        return shares

    def taxed_areas(self, budgets: Budgets, tax: Budgets, productivity: Floats) -> Floats:
        """`areas`, with each income weighted by its marginal tax rate under the matching budget of `tax`."""
        which, rate = np.arange(len(productivity))[:, None], 1 - tax.slope
        at_kinks = self._integral(_edges(tax, productivity))
        through_cell = np.cumsum(rate * np.diff(at_kinks), axis=2)
        edges = _edges(budgets, productivity)
        cell = tax.cell(which, edges * productivity[:, None])
        rest = at_kinks[:, which, cell + 1] - self._integral(edges)
        return np.diff(through_cell[:, which, cell] - rate[which, cell] * rest)

    def gaps(self, budgets: Budgets, productivity: Floats) -> Floats:
        """Each cell's part of the mean gap below the hull, under each F_m: (M, budgets, cells)."""
        survival, capped = self.at(budgets.knots / productivity[:, None])
        ends = budgets.gap_start * survival[..., :-1] - budgets.gap_end * survival[..., 1:]
        return ends + budgets.gap_slope * productivity[:, None] * np.diff(capped)

    def _integral(self, income: Floats) -> Floats:
        _, capped = self.at(income)
        integral: Floats = capped[1:] - capped[0]
        return integral


def _edges(budgets: Budgets, productivity: Floats) -> Floats:
    edges = budgets.knots / productivity[:, None]
    edges[:, -1] = np.inf
    return edges
