"""Standard errors and tests, from a fit's Jacobian and the covariance of the statistics."""

from dataclasses import dataclass, replace

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.indirect.fit import Fit, whitener
from eti_panel.estimators.indirect.model import Model

_SLIGHT_NOISE = 0.006


@dataclass(frozen=True)
class JTest:
    """Chi-squared with `df` degrees of freedom if the model holds. With none left, it cannot reject."""

    statistic: float
    df: int
    p_value: float


def standard_errors(found: Fit, covariance: Floats) -> Floats:
    """The sandwich. NaN for a parameter that is fixed or, but for the elasticity, at a limit."""
    varying = _varying(found)
    weighted = found.root @ found.jacobian[:, varying]
    lengths = np.linalg.norm(weighted, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(weighted / lengths, tol=1e-7) < varying.sum():
        raise EstimationError("the statistics cannot tell the model's parameters apart")
    response = np.linalg.pinv(weighted / lengths) @ found.root / lengths[:, None]
    se = np.full(len(varying), np.nan)
    se[varying] = np.sqrt(np.diag(response @ covariance @ response.T))
    return se


def j_test(model: Model, found: Fit, covariance: Floats) -> JTest:
    """Hansen's J, in a form that holds for any weights: the part of the gap that no small move could close."""
    from scipy.special import chdtrc

    gap = _left_over(found, whitener(covariance, found.form.statistics), model.observed.statistics - found.fitted)
    statistic, df = float(gap @ gap), len(gap) - int(_varying(found).sum())
    return JTest(statistic, df, float(chdtrc(df, statistic)) if df else 1.0)


def noise_score(model: Model, found: Fit, covariance: Floats) -> tuple[float, float]:
    """For a fit without noise: a z-score that is large if noise would help, and the J that noise has to beat."""
    root = whitener(covariance, replace(found.form, free_noise=True).statistics)
    gap = _left_over(found, root, model.observed.statistics - found.fitted)
    # The slope in the noise is zero at zero, so take a secant.
    blur = _left_over(found, root, model.statistics(found.point._replace(noise=_SLIGHT_NOISE)) - found.fitted)
    return float(gap @ blur / max(float(np.linalg.norm(blur)), 1e-12)), float(gap @ gap)


def _left_over(found: Fit, root: Floats, change: Floats) -> Floats:
    jacobian = root @ found.jacobian[:, _varying(found)]
    rest: Floats = root @ change - jacobian @ np.linalg.lstsq(jacobian, root @ change)[0]
    return rest


def _varying(found: Fit) -> Bools:
    varying = found.form.free & ~found.at_limit
    varying[0] = True
    return varying
