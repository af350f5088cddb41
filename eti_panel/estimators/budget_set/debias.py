"""The cross-fitted Lasso regression and its bias correction (equations 4.8 and 4.9), from each fold's sums.

Both minimize `b'Gb - 2 M'b + 2 r |b|_1`. For the regression, M is the mean of regressors times income; for the
correction, it is the mean of the effect on the regressors. The covariates come first and bear no penalty.
"""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.budget_set.lasso import lasso_path
from eti_panel.estimators.budget_set.linear import inverse

_PENALTIES = np.geomspace(1, 1e-4, 21)
"""Shares of the least penalty that keeps every term out."""
_RIDGE = 1e-8
"""Just above the rounding error of a standardized Gram matrix."""


@dataclass(frozen=True)
class Training:
    """One sample's terms, net of the covariates and standardized."""

    weight: float
    covariate_inverse: Floats
    on_covariates: Floats
    scale: Floats
    gram: Floats

    @classmethod
    def of(cls, sums: Floats, weight: float, covariates: int) -> "Training":
        mean = sums / weight
        covariate_inverse = inverse(mean[:covariates, :covariates])
        on_covariates = covariate_inverse @ mean[:covariates, covariates:]
        net = mean[covariates:, covariates:] - mean[covariates:, :covariates] @ on_covariates
        # Scaling up a term that the covariates explain would turn its rounding error into variation.
        scale = np.sqrt(np.maximum(np.diag(net), 1e-6 * np.diag(mean)[covariates:] + 1e-24))
        values, vectors = np.linalg.eigh(net / np.outer(scale, scale))
        return cls(weight, covariate_inverse, on_covariates, scale, (vectors * np.maximum(values, 0)) @ vectors.T)

    def moments(self, sums: Floats) -> Floats:
        covariates = len(self.on_covariates)
        return (sums[covariates:] - sums[:covariates] @ self.on_covariates) / self.scale / self.weight

    def ridged(self, terms: Ints, ridge: float = _RIDGE) -> Floats:
        return self.gram[np.ix_(terms, terms)] + ridge * np.eye(len(terms))

    def lasso(self, sums: Floats, terms: Ints, penalties: Floats) -> Floats:
        """The coefficients of all covariates and terms, in their own units, at each penalty."""
        path = np.zeros((len(penalties), len(self.scale)))
        path[:, terms] = lasso_path(self.ridged(terms), self.moments(sums)[terms], penalties) / self.scale[terms]
        alone = self.covariate_inverse @ sums[: len(self.on_covariates)] / self.weight
        return np.hstack([alone - path @ self.on_covariates.T, path])


class CrossFit:
    """From each fold's sums of cross-products, (folds, regressors, regressors), and of weights, (folds,).

    The methods take each fold's sums of the moments, (folds, regressors), and the terms that may enter.
    """

    def __init__(self, products: Floats, weights: Floats, covariates: int) -> None:
        self._products = products
        total, weight = products.sum(axis=0), float(weights.sum())
        self._whole = Training.of(total, weight, covariates)
        self._without = [Training.of(total - g, weight - w, covariates) for g, w in zip(products, weights, strict=True)]

    def variance(self, sums: Floats, terms: Ints) -> float:
        """The variance factor M'G^-1 M of an effect under least squares, at its worst over the training samples."""
        return self._variance(sums, terms, _RIDGE)

    def identifies(self, sums: Floats, terms: Ints) -> bool:
        """False if the effect moves the terms in a direction in which they do not vary: the ridge then matters."""
        return self.variance(sums, terms) <= 2 * self._variance(sums, terms, 100 * _RIDGE)

    def fit(self, sums: Floats, terms: Ints) -> tuple[Floats, float]:
        """For each fold, the coefficients from the other folds; and their penalty, that of least held-out loss."""
        total = sums.sum(axis=0)
        penalties = np.abs(self._whole.moments(total)[terms]).max() * _PENALTIES
        paths = np.array(
            [training.lasso(total - m, terms, penalties) for training, m in zip(self._without, sums, strict=True)]
        )
        best = ((paths @ self._products - 2 * sums[:, None]) * paths).sum(axis=(0, 2)).argmin()
        return paths[:, best], float(penalties[best])

    def post_lasso(self, sums: Floats, terms: Ints, penalty: float) -> Floats:
        """The terms' coefficients from least squares, in the whole sample, on those that the Lasso selects."""
        moments = self._whole.moments(sums.sum(axis=0))
        chosen = terms[lasso_path(self._whole.ridged(terms), moments[terms], np.array([penalty]))[0] != 0]
        coefficients = np.zeros(len(moments))
        coefficients[chosen] = np.linalg.solve(self._whole.ridged(chosen), moments[chosen])
        return coefficients / self._whole.scale

    def least_squares(self, sums: Floats, terms: Ints) -> tuple[Ints, Floats]:
        """The positions of the covariates and the terms among the regressors, and their fit in the whole sample."""
        covariates = len(self._whole.on_covariates)
        used = np.append(np.arange(covariates), covariates + terms)
        return used, inverse(self._products.sum(axis=0)[np.ix_(used, used)]) @ sums.sum(axis=0)[used]

    def _variance(self, sums: Floats, terms: Ints, ridge: float) -> float:
        factors = []
        for training, held_out in zip(self._without, sums, strict=True):
            moments = training.moments(sums.sum(axis=0) - held_out)[terms]
            factors.append(moments @ np.linalg.solve(training.ridged(terms, ridge), moments))
        return float(max(factors))
