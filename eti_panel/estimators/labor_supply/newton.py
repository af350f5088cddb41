"""Maximize a likelihood that is known only through its sums."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats

_ITERATIONS = 80
_HALVINGS = 12
_FLAT = 1e-4
"""Less information than this, for parameters of order one, is a standard error above 100."""


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood of some people, with its derivatives. Those of others add with `+`."""

    value: float
    gradient: Floats
    hessian: Floats

    def __add__(self, other: "Likelihood") -> "Likelihood":
        return Likelihood(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)

    def times(self, factor: float) -> "Likelihood":
        return Likelihood(self.value * factor, self.gradient * factor, self.hessian * factor)


@dataclass(frozen=True)
class Maximum:
    point: Floats
    likelihood: Likelihood
    converged: bool

    def covariance(self) -> Floats:
        """The inverse of the observed information, in the directions that have any."""
        information, directions = np.linalg.eigh(-self.likelihood.hessian)
        known = information >= _FLAT
        inverse: Floats = (directions[:, known] / information[known]) @ directions[:, known].T
        return inverse

    def identified(self, jacobian: Floats) -> Bools:
        """Whether each function of the parameters, given by its gradient, stays put where the likelihood is flat.

        It is flat along collinear terms, and towards the infinite coefficient of a term that predicts perfectly.
        """
        information, directions = np.linalg.eigh(-self.likelihood.hessian)
        drift = np.linalg.norm(jacobian @ directions[:, information < _FLAT], axis=1)
        steady: Bools = drift < 1e-3 * np.linalg.norm(jacobian, axis=1)
        return steady


def maximize(
    evaluate: Callable[[Floats], Likelihood],
    start: Floats,
    *,
    held: Sequence[int] = (),
    cautious: Sequence[int] = (),
    tolerance: float = 1e-11,
) -> Maximum:
    """Newton's method with step halving, until a step would gain less than `tolerance`.

    The `held` parameters stay at their start, and the `cautious` ones move by at most 1 in a step.
    """
    point, here = start, evaluate(start)
    free = np.setdiff1d(np.arange(len(start)), held)
    for _ in range(_ITERATIONS):
        information, directions = np.linalg.eigh(-here.hessian[np.ix_(free, free)])
        # Absolute eigenvalues make the step climb where the likelihood is not concave.
        curvature = np.maximum(np.abs(information), 1e-13 * max(information[-1], 1))
        step = np.zeros(len(point))
        step[free] = directions @ (directions.T @ here.gradient[free] / curvature)
        if step @ here.gradient < tolerance:
            return Maximum(point, here, bool(information[0] > -_FLAT))
        step /= max(1, np.abs(step[list(cautious)]).max(initial=0))
        for _ in range(_HALVINGS):
            with np.errstate(all="ignore"):
                there = evaluate(point + step)
            # Near the top, the gain is smaller than the rounding of the sum.
            if there.value >= here.value - 1e-13 * abs(here.value) and np.isfinite(there.hessian).all():
                break
            step /= 2
        else:
            break
        point, here = point + step, there
    return Maximum(point, here, False)
