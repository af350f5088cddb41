"""Excess mass at a kink, with or without the integration constraint."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.bunching.counterfactual import Basis, Design
from eti_panel.estimators.bunching.window import Windows

Correction: TypeAlias = Literal["none", "above_window", "above_kink", "all_above"]


@dataclass(frozen=True)
class Excess:
    """One fit for each sample. A sample whose window leaves too few bins, or holds a suppressed one, has NaN."""

    windows: Windows
    degree: Ints
    counterfactual: Floats
    """Shape (samples, bins)."""
    mass: Floats
    height: Floats
    """The counterfactual count that the mass is measured against."""

    @property
    def window(self) -> tuple[int, int]:
        """The first sample's."""
        return int(self.windows.low[0]), int(self.windows.high[0])

    @property
    def normalized(self) -> Floats:
        """Dekker et al. (2016), equation 9: the excess mass in bins."""
        return self.mass / np.where(self.height > 0, self.height, np.nan)


def kink_excess(
    counts: Floats, design: Design, windows: Windows, correction: Correction = "none", beyond: float = 0.0
) -> Excess:
    """`beyond` is the count above the last bin, which takes its share of the bunchers under `"all_above"`."""
    samples, index = len(counts), design.grid.index
    degree, counterfactual = np.zeros(samples, np.int64), np.full(counts.shape, np.nan)
    for low, high, rows in windows.distinct():
        inside, basis = design.inside(low, high), Basis.outside(design, low, high)
        if basis is None or not design.known[inside].all():
            continue
        sample = counts[rows]
        degree[rows] = basis.choose(sample)
        fitted = basis.fit(sample, degree[rows])
        if correction != "none":
            # Chetty et al. (2011) scale up the counts above until they hold B. The fit is linear in B, so the fixed
            # point is B0 / (1 + g), with g the window's sum of the fit to those counts' shares.
            shifted = np.where(design.known, sample, fitted) * (index > (high if correction == "above_window" else 0))
            total = shifted.sum(axis=1, keepdims=True) + (beyond if correction == "all_above" else 0)
            lift = basis.fit(shifted / np.where(total > 0, total, np.nan), degree[rows])
            fitted += lift * ((sample - fitted) @ inside / (1 + lift @ inside))[:, None]
        counterfactual[rows] = fitted
    window = (index >= windows.low[:, None]) & (index <= windows.high[:, None])
    expected = (counterfactual * window).sum(axis=1)
    return Excess(windows, degree, counterfactual, (counts * window).sum(axis=1) - expected, expected / window.sum(1))
