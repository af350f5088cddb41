"""Marginal rates as finite differences of tax due."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats

CENT = 0.01


@dataclass(frozen=True)
class Step:
    absolute: float = CENT
    relative: float | None = None

    def at(self, income: Floats) -> Floats:
        if self.relative is None:
            return np.full(len(income), self.absolute)
        return np.maximum(self.relative * np.abs(income), CENT)


def slope(before: Floats, after: Floats, step: Floats) -> Floats:
    """Rounded, so that floating-point noise cannot pass for variation in an instrument. NaN across a notch."""
    rate = np.round((after - before) / step, 6)
    return np.where(np.abs(rate) < 1, rate, np.nan)
