"""Excess and missing mass at a notch (Kleven and Waseem 2013)."""

from dataclasses import replace

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.counterfactual import Basis, Design
from eti_panel.estimators.bunching.excess import Excess, kink_excess
from eti_panel.estimators.bunching.window import WindowRule, Windows, choose_windows


def notch_excess(counts: Floats, design: Design, rule: WindowRule) -> Excess | None:
    """The mass sums the window's bins up to 0, and its height is the counterfactual in bin 0.

    A free upper end grows until the missing mass meets the excess mass; failing that, it stops where they come
    closest. The search keeps the last quarter of the bins above the notch, and the degree chosen with them alone.
    None when those bins are too few.
    """
    furthest = max(3 * design.reach[1] // 4, 1) if rule.high is None else rule.high
    windows = choose_windows(counts, design, replace(rule, high=furthest))
    if windows is None:
        return None
    fit = kink_excess(counts, design, windows)
    if rule.high is None:
        fit = _search(counts, design, fit, furthest)
    index = design.grid.index
    below = (index >= fit.windows.low[:, None]) & (index <= 0)
    mass = ((counts - fit.counterfactual) * below).sum(axis=1)
    return replace(fit, mass=mass, height=fit.counterfactual[:, -design.grid.low])


def _search(counts: Floats, design: Design, widest: Excess, furthest: int) -> Excess:
    high, counterfactual = np.ones(len(counts), np.int64), np.full(counts.shape, np.nan)
    degree = widest.degree.copy()
    for low, _, rows in widest.windows.distinct():
        if (outer := Basis.outside(design, low, furthest)) is None:
            continue
        degree[rows] = outer.choose(counts[rows])
        nested, least = replace(design, degree=int(degree[rows].max())), np.full(len(rows), np.inf)
        for end in range(1, furthest + 1):
            inside = design.inside(low, end)
            if not len(rows):
                break
            if not design.known[inside].all():
                high[rows], counterfactual[rows] = end, np.nan
                break
            fitted = (Basis.outside(nested, low, end) or outer).fit(counts[rows], degree[rows])
            gap = (counts[rows] - fitted) @ inside
            closer = gap < least
            high[rows[closer]], counterfactual[rows[closer]] = end, fitted[closer]
            rows, least = rows[gap > 0], np.minimum(gap, least)[gap > 0]
    windows = Windows(widest.windows.low, high, widest.windows.found)
    return replace(widest, windows=windows, degree=degree, counterfactual=counterfactual)


def missing_mass(counts: Floats, design: Design, fit: Excess) -> Floats:
    """Counterfactual less observed count from bin 1 to the window's end."""
    index = design.grid.index
    missing: Floats = ((fit.counterfactual - counts) * ((index > 0) & (index <= fit.windows.high[:, None]))).sum(axis=1)
    return missing


def dominated_share(counts: Floats, design: Design, fit: Excess, last: int) -> Floats:
    """Observed over counterfactual count from bin 1 to bin `last`. NaN unless all of these bins are known."""
    region = design.inside(1, last)
    if last > design.grid.high or not design.known[region].all():
        return np.full(len(counts), np.nan)
    expected = fit.counterfactual @ region
    return counts @ region / np.where(expected > 0, expected, np.nan)


def marginal_buncher(design: Design, fit: Excess, inert: Floats, threshold: float) -> Floats:
    """The income up to which the responders under the counterfactual add up to the excess mass. NaN beyond the bins.

    The sum starts above bin 0, whose own missing people the excess mass is already net of.
    """
    first, incomes = 1 - design.grid.low, np.full(len(inert), np.nan)
    reached = np.cumsum(np.maximum(fit.counterfactual[:, first:], 0), axis=1)
    wanted = fit.mass / np.where(inert < 1, 1 - inert, np.nan)
    for row in np.flatnonzero(wanted > 0):
        incomes[row] = np.interp(wanted[row], [0, *reached[row]], design.grid.edges(threshold)[first:], right=np.nan)
    return incomes
