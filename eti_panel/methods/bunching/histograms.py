"""From a tally to the likelihood's data, and its default bins."""

from dataclasses import replace

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.bunching.grid import Grid
from eti_panel.estimators.bunching.likelihood.estimate import LikelihoodFit, fit_likelihood
from eti_panel.estimators.bunching.likelihood.histograms import Histograms
from eti_panel.estimators.bunching.likelihood.search import Choices
from eti_panel.methods.bunching.options import MAX_BINS, BunchingOptions
from eti_panel.methods.bunching.tally import Tally

WIDTH = 0.004
_BELOW, _ABOVE, _ABOVE_NOTCH = 0.28, 0.28, 0.44
"""In log points: wide enough to tell frictions of 5% from the density, and to hold a notch's hole."""
_FEWEST_BINS = 12
_NEVER_EMPTY = 10
"""Next to bins with this many people, an empty one is no accident."""


def default_range(grid: Grid, kink: float, notch: bool) -> tuple[int, int]:
    """Only the width and the scale of `grid` count."""
    ends = np.abs(grid.distance(kink * np.exp([-_BELOW, _ABOVE_NOTCH if notch else _ABOVE]), kink))
    below, above = np.clip(ends.round(), _FEWEST_BINS, MAX_BINS // 2).astype(int).tolist()
    return -below, above


def default_grid(spec: BunchingOptions) -> Grid:
    grid = Grid.of(WIDTH, (0, 0), spec.bins, log=True)
    low, high = default_range(grid, 1.0, spec.notch)
    return replace(grid, low=low, high=high)


def histograms(spec: BunchingOptions, tally: Tally, grid: Grid) -> Histograms:
    kinks, counts = tally.kinks, tally.by_kink
    edges = np.array([grid.edges(kink.threshold.income, kink.shift) for kink in kinks])
    counts[:, beyond_ends(tally, grid)] = 0
    for amount in spec.extra_bins:
        counts[(edges[:, :-1] <= amount) & (amount <= edges[:, 1:])] = np.nan
    thresholds = np.array([kink.threshold.income for kink in kinks])
    exact = np.array([kink.exact for kink in kinks])
    data = Histograms(counts, edges, thresholds, [kink.brackets for kink in kinks], grid.right_closed, exact)
    sizes = np.array([kink.threshold.log_ratio + kink.threshold.jump / kink.threshold.income for kink in kinks])
    if np.ptp(sizes) > 0.05 * np.abs(sizes).max():
        # The model gives every series the pooled response, which is wrong for a bin that only some of them show.
        lacking = np.isnan(counts).any(axis=0) & (np.abs(data.middles) < (np.inf if spec.notch else 0.03))
        return replace(data, counts=np.where(lacking, np.nan, counts))
    return data


def beyond_ends(tally: Tally, grid: Grid) -> Bools:
    """The bins past a floor or a top code, which lies in another bin for each kink. The fit stops at the nearest."""
    rows: dict[float, Floats] = {}
    for kink, sums in tally.counts.items():
        rows[kink.threshold.income] = rows.get(kink.threshold.income, 0) + sums[1] / (tally.weight or 1)
    beyond = np.zeros(grid.size, np.bool_)
    for series in rows.values():
        for side, reach in ((slice(None), -grid.low), (slice(None, None, -1), grid.high)):
            end = int((series[side] != 0).argmax())
            if end < reach - _FEWEST_BINS and series[side][end + 1 : end + 4].min() >= _NEVER_EMPTY:
                beyond[side][:end] = True
    return beyond


def fit_tally(tally: Tally, data: Histograms, choices: Choices, bins: Bools | None = None) -> LikelihoodFit:
    """`bins` marks a run of bins to keep."""
    blocks: Floats | None = None
    counted = tally.by_kink
    if tally.blocks is not None and (tally.persons < tally.used or np.nansum(counted) != tally.used):
        blocks = tally.blocks.dense()
    if bins is not None:
        first, last = np.flatnonzero(bins)[[0, -1]]
        data = replace(data, counts=data.counts[:, bins], edges=data.edges[:, first : last + 2])
        blocks = None if blocks is None else blocks[:, bins]
    return fit_likelihood(data, blocks, tally.weight, choices)
