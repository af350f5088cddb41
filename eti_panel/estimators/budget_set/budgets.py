"""Piecewise-linear budget sets and their convex hulls, many at once."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints

_TIE = 1e-9
"""Knots or slopes that differ by less do so by rounding."""


@dataclass(frozen=True)
class Budgets:
    """Budgets before nonlabor income. `knots` has shape (budgets, cells + 1) and the others (budgets, cells).

    A cell lies between two knots, and the last one goes on for ever. A segment may span several cells and a cell may
    have no width, so that budgets with different numbers of segments share one array.
    """

    knots: Floats
    slope: Floats
    """The net-of-tax rate of the convex hull."""
    virtual: Floats
    """The intercept of the hull's segment."""
    gap_start: Floats
    gap_end: Floats
    """How far the true frontier lies below the hull, at each end of the cell."""

    @classmethod
    def through(cls, knots: Floats, at: Floats, above: Floats) -> "Budgets":
        """From net income at, and just above, knots that ascend from zero. The two differ at a notch."""
        best, width = np.maximum(at, above), np.diff(knots)
        slope = np.divide(np.diff(best), width, out=np.full(width.shape, np.nan), where=width > _TIE * knots[:, 1:])
        # The hull costs the square of the cells, and a traced budget has many.
        irregular = np.isnan(slope[:, 0]) | ~(np.diff(slope) <= _TIE).all(axis=1)
        slope[irregular] = _hull_slopes(knots[irregular], best[irregular])
        hull = np.cumsum(np.column_stack([best[:, 0], slope * width]), axis=1)
        virtual = hull[:, :-1] - slope * knots[:, :-1]
        return cls(knots, slope, virtual, (hull - above)[:, :-1] * (width > 0), (hull - at)[:, 1:] * (width > 0))

    def take(self, which: Ints) -> "Budgets":
        return Budgets(*(part[which] for part in (self.knots, self.slope, self.virtual, self.gap_start, self.gap_end)))

    @property
    def gap_slope(self) -> Floats:
        width = np.diff(self.knots)
        return (self.gap_end - self.gap_start) / np.where(width > 0, width, 1)

    def cell(self, budget: Ints, income: Floats) -> Ints:
        """The cell of each income, which is not negative, in its budget. At a kink it is the upper one."""
        cell = np.zeros(np.broadcast_shapes(budget.shape, income.shape), np.int64)
        for knot in self.knots.T[1:-1]:
            cell += income >= knot[budget]
        return cell

    def linearize(self, budget: Ints, income: Floats) -> tuple[Floats, Floats, Floats]:
        """The true frontier's slope and intercept at each income, and how far below the hull it lies there."""
        place = budget, self.cell(budget, income)
        tilt, start, gap = self.gap_slope[place], self.knots[place], self.gap_start[place]
        return self.slope[place] - tilt, self.virtual[place] - gap + tilt * start, gap + tilt * (income - start)


def _hull_slopes(knots: Floats, net: Floats) -> Floats:
    """The least concave majorant's slope in a cell: the least over earlier knots of the steepest chord across it."""
    knots, net = np.ascontiguousarray(knots.T), np.ascontiguousarray(net.T)
    slope = np.full((len(knots) - 1, knots.shape[1]), np.inf)
    for start in range(len(slope)):
        run, rise = knots[start + 1 :] - knots[start], net[start + 1 :] - net[start]
        chords = np.divide(rise, run, out=np.full(run.shape, -np.inf), where=run > _TIE * knots[start])
        steepest = np.maximum.accumulate(chords[::-1])[::-1]
        np.minimum(slope[start:], steepest, out=slope[start:], where=steepest > -np.inf)
    return np.ascontiguousarray(slope.T)
