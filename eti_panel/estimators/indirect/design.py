"""What the statistics and the model take as given: the cells of a sample, their kinks, and where incomes end."""

import math
from dataclasses import dataclass, fields

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.indirect.ends import ceiling_of, floor_of
from eti_panel.estimators.indirect.schedules import Schedules
from eti_panel.estimators.indirect.sites import Ground

LAGS = (1, 2)
MARGIN = 1e-9
"""A floor or ceiling lies this far outside the sample's log incomes, so that people exactly at it are inside."""
_OWN_MEAN = 200
"""A cell with fewer rows shares its mean with others of its year: a mean of few people soaks up their variance."""
_LEAST_RANGE = 0.3
_LEAST_KINK = 0.1
"""The paper divides by the size of the kink, which would let the cells with the smallest kinks drown the others."""


@dataclass(frozen=True)
class Cells:
    """Log nominal income in each cell, which is one year of one tax group. Arrays have shape (cells,)."""

    year: Ints
    group: Ints
    rows: Floats
    weight: Floats
    weight_squares: Floats
    total: Floats
    squares: Floats
    least: Floats
    most: Floats


@dataclass(frozen=True)
class Kinks:
    """The thresholds of each cell, padded to the shape (cells, kinks) with kinks at infinity."""

    position: Floats
    """In log nominal income."""
    drop: Floats
    """The fall in the log net-of-tax rate; negative where the budget is not convex."""
    at_weight: Floats
    around_weight: Floats
    first_log_net: Floats
    """The log net-of-tax rate below all kinks, (cells,)."""
    main: Floats
    """The position of the kink that should move the most people, (cells,)."""


@dataclass(frozen=True)
class Design:
    """Arrays have shape (cells,), and incomes are in logs."""

    schedules: Schedules
    kinks: Kinks
    weight: Floats
    center: Floats
    """The mean income of the cell's year."""
    pool: Ints
    """Cells in one pool have the same mean potential income."""
    pool_mean: Floats
    """The mean income of the cell's pool."""
    spread: float
    """The standard deviation of income within pools."""
    floor: Floats
    ceiling: Floats
    """Infinite, unless the sample's incomes stop short."""
    later: Ints
    """The same group's cell each of `LAGS` years later, or -1, with shape (lags, cells)."""
    group: Ints

    def of(self, cells: Ints) -> "Design":
        """The design of some cells, which are those of whole groups."""
        place = np.full(len(self.weight) + 1, -1)
        place[cells] = np.arange(len(cells))
        return Design(
            self.schedules[cells],
            Kinks(*(getattr(self.kinks, field.name)[cells] for field in fields(Kinks))),
            self.weight[cells],
            self.center[cells],
            np.unique(self.pool[cells], return_inverse=True)[1],
            self.pool_mean[cells],
            self.spread,
            self.floor[cells],
            self.ceiling[cells],
            place[self.later[:, cells]],
            self.group[cells],
        )

    def pooled(self, values: Floats) -> Floats:
        """Each pool's weighted mean of its cells' values."""
        return _mean(values * self.weight, self.weight, self.pool)


def design_of(cells: Cells, schedules: Schedules) -> Design:
    period = np.unique(cells.year, return_inverse=True)[1]
    pool = _pools(period, cells.rows)
    center, (pool_mean, spread) = _levels(cells, period)[0], _levels(cells, pool)
    floor, ceiling = _bounds(cells, period)
    kinks = _kinks(schedules, pool_mean, spread, floor, ceiling)
    index = {key: cell for cell, key in enumerate(zip(cells.year.tolist(), cells.group.tolist(), strict=True))}
    later = np.array([[index.get((year + lag, group), -1) for year, group in index] for lag in LAGS])
    return Design(schedules, kinks, cells.weight, center, pool, pool_mean, spread, floor, ceiling, later, cells.group)


def ground_of(cells: Cells, counts: Floats, noise: float | None) -> Ground:
    """`counts` holds the `coarse_counts` of each year, in order."""
    period = np.unique(cells.year, return_inverse=True)[1]
    floor, ceiling = _bounds(cells, period)
    # A bin at the very end would hold those whose income is coded to it.
    floor = np.maximum(floor + 2 * MARGIN, np.array([floor_of(row) for row in counts])[period])
    ceiling = np.minimum(ceiling - 2 * MARGIN, np.array([ceiling_of(row) for row in counts])[period])
    return Ground(cells.year - cells.year.min(), *_levels(cells, period), floor, ceiling, noise)


def _levels(cells: Cells, codes: Ints) -> tuple[Floats, float]:
    """The mean income of the cells with each cell's code, and the standard deviation around those means."""
    mean = _mean(cells.total, cells.weight, codes)[codes]
    variance = np.sum(cells.squares - cells.total * mean) / cells.weight.sum()
    if variance < 1e-4:
        raise EstimationError("incomes hardly vary within years")
    if np.max(cells.most - cells.least) < _LEAST_RANGE:
        raise EstimationError("the band of incomes is too narrow; the statistics reach 15% each side of a kink")
    return mean, math.sqrt(variance)


def _mean(total: Floats, weight: Floats, codes: Ints) -> Floats:
    return np.asarray(np.bincount(codes, total) / np.bincount(codes, weight), float)


def _pools(period: Ints, rows: Floats) -> Ints:
    pool = np.arange(len(rows))
    for code in range(period.max() + 1):
        members = np.flatnonzero(period == code)
        small = members[rows[members] < _OWN_MEAN]
        if len(small):
            pool[small] = small[0] if rows[small].sum() >= _OWN_MEAN else members[np.argmax(rows[members])]
    return np.unique(pool, return_inverse=True)[1]


def _bounds(cells: Cells, period: Ints) -> tuple[Floats, Floats]:
    """Each year's least and greatest income, on a side where a normal tail would hold many more people.

    The extreme of a truncated sample finds the cut at the rate 1/n, so it adds nothing to the standard errors.
    Of an uncut sample, about one person a year is expected beyond the extreme.
    """
    mean = _mean(cells.total, cells.weight, period)
    deviation = np.sqrt(np.maximum(_mean(cells.squares, cells.weight, period) - mean**2, 1e-12))
    effective = np.bincount(period, cells.weight) ** 2 / np.bincount(period, cells.weight_squares)
    bounds = []
    for side, extremes in ((-1, cells.least), (1, cells.most)):
        outer = np.full(len(mean), -np.inf)
        np.maximum.at(outer, period, side * extremes)
        tails = [math.erfc(z / math.sqrt(2)) / 2 for z in (outer - side * mean) / deviation]
        cut = effective @ tails > 20 + 4 * len(mean)
        bounds.append(side * (outer[period] + (MARGIN if cut else np.inf)))
    return bounds[0], bounds[1]


def _kinks(schedules: Schedules, mean: Floats, spread: float, floor: Floats, ceiling: Floats) -> Kinks:
    size, changes = schedules.size, schedules.size != 0
    slots = np.argsort(~changes, axis=1, kind="stable")[:, : max(1, changes.sum(axis=1).max())]
    position, drop, size = (
        np.take_along_axis(np.where(changes, values, padding), slots, axis=1)
        for values, padding in ((schedules.position, np.inf), (schedules.drop, 0), (size, 0))
    )
    reached = (position >= floor[:, None]) & (position <= ceiling[:, None])
    size = size * (reached & (np.abs(position - mean[:, None]) < 5 * spread))
    if not size.any():
        raise EstimationError("the tax has no kink or notch among the sample's incomes")
    moved = np.abs(size) * np.exp(-0.5 * ((position - mean[:, None]) / spread) ** 2)
    main = np.where(size.any(axis=1), position[np.arange(len(mean)), moved.argmax(axis=1)], mean)
    # With one kink these are the paper's weights, 1 / size and 1.
    scale = np.maximum(np.sum(size**2, axis=1, keepdims=True), _LEAST_KINK**2)
    return Kinks(position, drop, size / scale, size**2 / scale, schedules.log_net[:, 0], main)
