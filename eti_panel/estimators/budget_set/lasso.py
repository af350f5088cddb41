"""The Lasso from a Gram matrix."""

import numpy as np

from eti_panel.estimators.arrays import Floats


def lasso_path(gram: Floats, moments: Floats, penalties: Floats) -> Floats:
    """The b that minimizes `b'Gb - 2 moments'b + 2 penalty |b|_1` at each descending penalty: (penalties, terms).

    `gram` is positive definite. This active-set search is exact however collinear the terms are. So is scikit-learn's
    `lars_path_gram`, but importing it takes longer than a whole fit.
    """
    path = np.zeros((len(penalties), len(moments)))
    coefficients = np.zeros(len(moments))
    for row, penalty in zip(path, penalties, strict=True):
        sign, least = np.sign(coefficients), np.inf
        while True:
            _descend(gram, moments, penalty, coefficients, sign)
            pull = moments - gram @ coefficients
            objective = coefficients @ (2 * penalty * sign - moments - pull)
            pull[sign != 0] = 0
            entering = np.abs(pull).argmax()
            # Each entry lowers the objective, unless rounding error has taken over.
            if abs(pull[entering]) <= penalty * (1 + 1e-9) or not objective < least:
                break
            least = objective
            sign[entering] = np.sign(pull[entering])
        row[:] = coefficients
    return path


def _descend(gram: Floats, moments: Floats, penalty: float, coefficients: Floats, sign: Floats) -> None:
    """Move, in place, to the optimum with these signs, and drop each term that reaches zero on the way."""
    while len(active := sign.nonzero()[0]):
        signs, now = sign[active], coefficients[active]
        goal = np.linalg.solve(gram[active][:, active], moments[active] - penalty * signs)
        crossing = (goal * signs < 0).nonzero()[0]
        if not len(crossing):
            coefficients[active] = goal
            return
        steps = now[crossing] / (now[crossing] - goal[crossing])
        coefficients[active] = now + steps.min() * (goal - now)
        leaving = active[crossing[steps.argmin()]]
        coefficients[leaving] = sign[leaving] = 0
