"""The polynomial through the bins outside a window (Dekker, Strohmaier and Bosch 2016, equation 10)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.bunching.grid import Grid

MAX_BIC_DEGREE = 7
_EXACT = 1e-13
"""A smaller share of the sum of squares is rounding error. Rounding must not pick an exact fit's degree."""


@dataclass(frozen=True)
class Design:
    grid: Grid
    known: Bools
    """Shape (bins,). A suppressed bin is not known."""
    effects: Floats
    """Shape (bins, effects): round numbers and extra bins."""
    degree: int | None = None
    """None chooses by BIC."""

    def inside(self, low: int, high: int) -> Bools:
        return (self.grid.index >= low) & (self.grid.index <= high)

    @property
    def reach(self) -> tuple[int, int]:
        """How far the known bins go below and above bin 0."""
        index = self.grid.index[self.known]
        return int(index.min(initial=0)), int(index.max(initial=0))

    @cached_property
    def regressors(self) -> Floats:
        """The effects, then Legendre polynomials of the bin index, so that nothing depends on the currency unit."""
        degree = MAX_BIC_DEGREE if self.degree is None else self.degree
        return np.hstack([self.effects, np.polynomial.legendre.legvander(np.linspace(-1, 1, self.grid.size), degree)])


@dataclass(frozen=True)
class Basis:
    """Regressors made orthonormal over the bins in `used`. The fits of all degrees are nested in it."""

    used: Bools
    columns: Floats
    """Shape (bins, regressors), continued into the bins that are not used."""
    effects: int
    """How many of the design's effects these bins identify."""
    degrees: Ints
    """The candidates."""

    @classmethod
    def outside(cls, design: Design, low: int, high: int) -> "Basis | None":
        """None when the bins outside the window are too few, or lie on one side of it."""
        used = design.known & ~design.inside(low, high)
        index = design.grid.index[used]
        if not len(index) or index[0] > low or index[-1] < high:
            return None
        effects = identified_effects(design.effects[used])
        spare = len(index) - len(effects)
        # BIC favors a fit that nearly interpolates, so its candidates leave half of the bins free.
        top = max(min(MAX_BIC_DEGREE, spare // 2 - 1), 1) if design.degree is None else design.degree
        if spare <= top + 1:
            return None
        regressors = design.regressors[
            :, [*effects, *range(design.effects.shape[1], design.effects.shape[1] + top + 1)]
        ]
        triangle = np.asarray(np.linalg.qr(regressors[used], mode="r"), float)
        degrees = np.arange(1 if design.degree is None else top, top + 1)
        return cls(used, np.linalg.solve(triangle.T, regressors.T).T, len(effects), degrees)

    def choose(self, counts: Floats) -> Ints:
        """Each sample's degree, by Schwarz's criterion."""
        bins, kept = int(self.used.sum()), self.effects + self.degrees
        squares = self._residual_squares(counts, np.cumsum(self._coefficients(counts) ** 2, axis=1)[:, kept].T)
        chosen: Ints = self.degrees[np.argmin(bins * np.log(squares) + kept[:, None] * np.log(bins), axis=0)]
        return chosen

    def fit(self, counts: Floats, degree: Ints) -> Floats:
        """The counterfactual in every bin, with each sample's own degree."""
        return self._truncated(counts, degree) @ self.columns.T

    def ceiling(self, counts: Floats, degree: Ints, t_value: float) -> Floats:
        """The upper end of the forecast interval in every bin (equations 5 and 6)."""
        coefficients, bins = self._truncated(counts, degree), int(self.used.sum())
        squares = self._residual_squares(counts, np.einsum("ij,ij->i", coefficients, coefficients))
        ceiling: Floats = coefficients @ self.columns.T
        ceiling += t_value * np.sqrt(squares / (bins - 1) * (1 + 1 / bins))[:, None]
        return ceiling

    def _coefficients(self, counts: Floats) -> Floats:
        return counts @ (self.columns * self.used[:, None])

    def _truncated(self, counts: Floats, degree: Ints) -> Floats:
        return self._coefficients(counts) * (np.arange(self.columns.shape[1]) <= self.effects + degree[:, None])

    def _residual_squares(self, counts: Floats, explained: Floats) -> Floats:
        total = (counts * counts) @ self.used.astype(float)
        squares: Floats = np.maximum(total - explained, _EXACT * total + np.finfo(float).tiny)
        return squares


def identified_effects(effects: Floats) -> list[int]:
    """The columns that a constant and the columns before them do not span."""
    kept: list[int] = []
    for column in range(effects.shape[1]):
        trial = np.column_stack([np.ones(len(effects)), effects[:, [*kept, column]]])
        if np.linalg.matrix_rank(trial) == trial.shape[1]:
            kept.append(column)
    return kept
