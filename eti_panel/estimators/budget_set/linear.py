"""Linear algebra on weighted cross-products, for the first stage and the linearized comparison."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats


def inverse(gram: Floats) -> Floats:
    """A generalized inverse that does not depend on the variables' units. Collinear variables do no harm."""
    size = np.sqrt(np.diag(gram))
    scale = np.outer(*2 * [np.where(size > 0, size, 1)])
    inverted: Floats = np.linalg.pinv(gram / scale, 1e-11, hermitian=True) / scale
    return inverted


def residuals(gram: Floats, given: Sequence[int]) -> Floats:
    """Column j holds the combination of the variables that is variable j's residual on those `given`."""
    combination = np.eye(len(gram))
    combination[list(given)] -= inverse(gram[np.ix_(given, given)]) @ gram[list(given)]
    return combination


@dataclass(frozen=True)
class LinearFit:
    """With a row's variables v, its influence on the coefficients is `(influence @ v) * (residual @ v)`."""

    coefficients: Floats
    residual: Floats
    influence: Floats


def two_stage(
    gram: Floats, outcome: int, regressors: Sequence[int], instruments: Sequence[int], controls: Sequence[int]
) -> LinearFit | None:
    """Two-stage least squares on mean cross-products. None if the instruments do not move the regressors apart."""
    net = residuals(gram, controls)
    fitted = (net - residuals(gram, [*controls, *instruments]))[:, regressors]
    signal = fitted.T @ gram @ fitted
    size = np.sqrt(np.diag(gram)[list(regressors)])
    if not size.all() or np.linalg.eigvalsh(signal / np.outer(size, size))[0] < 1e-10:
        return None
    influence = inverse(signal) @ fitted.T
    coefficients = influence @ gram[:, outcome]
    return LinearFit(coefficients, net[:, outcome] - net[:, regressors] @ coefficients, influence)
