"""Two-stage least squares on a Gram matrix.

Every series here, such as a residual or a fitted value, is a combination of the variables: a vector `a` stands for
the series `V a`, and `a' gram b` is the weighted sum of the products of two series.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats

_UNRELATED = 1e-8
_CANCELLED = 1e-10
"""The share of a variable's variance that a long sum's rounding can leave, with room to spare."""
_ROUNDED = 1e-27
"""The same for its mean square: the last digits of the values themselves."""


@dataclass(frozen=True)
class Space:
    gram: Floats
    """V'WV net of the fixed effects, with shape (variables, variables)."""
    noise: Floats
    """For each variable, the sum of squares that rounding alone can leave."""

    @classmethod
    def of(cls, gram: Floats, about_mean: Floats, about_zero: Floats) -> "Space":
        """From the variables' sums of squares before any fixed effect is absorbed."""
        return cls(gram, _CANCELLED * about_mean + _ROUNDED * about_zero)

    def pick(self, variables: Sequence[int]) -> Floats:
        return np.eye(len(self.gram))[:, list(variables)]

    def varies(self, left: Floats, series: Floats) -> bool:
        """Whether what a regression leaves of a series is more than rounding.

        A variable that is among its own regressors leaves a tiny vector, whose own noise would be tinier still.
        """
        return bool(left @ self.gram @ left > np.maximum(left**2, series**2) @ self.noise)

    def net(self, series: Floats, basis: Floats) -> Floats:
        """What is left of the series after their regression on an orthonormal basis."""
        left: Floats = series - basis @ (basis.T @ (self.gram @ series))
        return left

    def orthonormal(self, series: Floats, against: Floats | None = None) -> tuple[Floats, list[int]]:
        """A basis for what the series add to `against`, and the positions of those that add anything."""
        basis = np.zeros((len(self.gram), 0)) if against is None else against
        start, kept = basis.shape[1], []
        for position, candidate in enumerate(series.T):
            left = self.net(self.net(candidate, basis), basis)
            if self.varies(left, candidate):
                basis = np.column_stack([basis, left / np.sqrt(left @ self.gram @ left)])
                kept.append(position)
        return basis[:, start:], kept


@dataclass(frozen=True)
class Fit:
    """The regressors are the kept endogenous ones, then the kept controls. The first is the one of interest."""

    space: Space
    outcome: Floats
    regressors: Floats
    excluded: Floats
    endogenous: list[int]
    instruments: list[int]
    controls: list[int]
    """These three give the positions, among the series handed in, of those that are not collinear."""
    control_basis: Floats
    instrument_basis: Floats
    """Orthonormal, and net of the controls."""
    influence: Floats
    """X^(X^'WX^)^-1: a coefficient is the weighted sum of its column times the outcome."""

    @property
    def coefficients(self) -> Floats:
        return self.influence.T @ self.space.gram @ self.outcome

    @property
    def residual(self) -> Floats:
        return self.outcome - self.regressors @ self.coefficients

    def unexplained(self, series: Floats) -> Floats:
        """The residual of the regression on all controls and instruments; zero if it is only rounding."""
        left = self.space.net(series, np.hstack([self.control_basis, self.instrument_basis]))
        return left if self.space.varies(left, series) else np.zeros_like(left)

    def loadings(self, series: Floats) -> Floats:
        """The coefficients on the orthonormal instruments."""
        return self.instrument_basis.T @ self.space.gram @ series


def two_stage(space: Space, outcome: Floats, endogenous: Floats, instruments: Floats, controls: Floats) -> Fit:
    """`outcome` has shape (variables,), the others (variables, series). A later collinear series is dropped."""
    control_basis, kept_controls = space.orthonormal(controls)
    instrument_basis, kept_instruments = space.orthonormal(instruments, control_basis)
    endogenous_basis, kept_endogenous = space.orthonormal(endogenous, control_basis)
    if not kept_instruments:
        raise EstimationError("the instrument has no variation, once the controls and fixed effects are held constant")
    if kept_endogenous[:1] != [0]:
        raise EstimationError("the regressor has no variation, once the controls and fixed effects are held constant")
    if len(kept_instruments) < len(kept_endogenous):
        raise EstimationError(
            f"{len(kept_endogenous)} endogenous regressors need as many instruments, but an instrument has no "
            "variation once the others, the controls and the fixed effects are held constant"
        )
    if np.linalg.svd(instrument_basis.T @ space.gram @ endogenous_basis, compute_uv=False).min() < _UNRELATED:
        raise EstimationError("the instruments are unrelated to an endogenous regressor")
    regressors = np.hstack([endogenous[:, kept_endogenous], controls[:, kept_controls]])
    basis = np.hstack([control_basis, instrument_basis])
    rotation, triangle = np.linalg.qr(basis.T @ space.gram @ regressors)
    influence = basis @ np.linalg.solve(triangle, rotation.T).T
    kept = kept_endogenous, kept_instruments, kept_controls
    return Fit(
        space, outcome, regressors, instruments[:, kept_instruments], *kept, control_basis, instrument_basis, influence
    )


def least_squares(space: Space, outcome: Floats, regressors: Floats) -> Floats:
    """The fitted series. Its entries are the coefficients, when the regressors are plain variables."""
    return outcome - space.net(outcome, space.orthonormal(regressors)[0])
