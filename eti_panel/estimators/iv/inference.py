"""Which scores a fit needs from the rows, and the statistics that follow from their cluster sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.fit import Fit
from eti_panel.estimators.iv.student import critical_t, f_tail
from eti_panel.estimators.iv.variance import Meat, wald


@dataclass(frozen=True)
class Score:
    """Each series of `left` (variables, series) times the one series `right` and the weight, row by row."""

    left: Floats
    right: Floats


@dataclass(frozen=True)
class ChiSquare:
    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True)
class Inference:
    fit: Fit
    scores: Mapping[str, Score]
    """The rows and columns of a `Meat` follow these, in order."""
    first_stage: Floats
    reduced_form: Floats
    """The coefficients of the first regressor and of the outcome on the instruments that the other endogenous
    regressors leave free."""

    @classmethod
    def of(cls, fit: Fit, with_controls: bool, conditional: int = 1) -> "Inference":
        """Without `with_controls`, only the endogenous regressors get standard errors, and clusters are not weighed.

        The first `conditional` regressors get a conditional F.
        """
        count, regressor = len(fit.endogenous), fit.regressors[:, 0]
        pair, free = _without_others(fit, 0)
        scores = {
            "coefficients": Score(fit.influence if with_controls else fit.influence[:, :count], fit.residual),
            "first_stage": Score(fit.instrument_basis @ free, fit.unexplained(pair[:, 0])),
            "reduced_form": Score(fit.instrument_basis @ free, fit.unexplained(pair[:, 1])),
        }
        if with_controls:
            scores["leverage"] = Score(fit.influence[:, :1], fit.influence[:, 0])
        if count > 1:
            scores["whole_first_stage"] = Score(fit.instrument_basis, fit.unexplained(regressor))
        if len(fit.instruments) > count:
            scores["moments"] = Score(fit.instrument_basis, fit.residual)
        for position in range(1, conditional):
            alone, left = _without_others(fit, position)
            scores[f"first_stage_{position}"] = Score(fit.instrument_basis @ left, fit.unexplained(alone[:, 0]))
        first_stage, reduced_form = fit.loadings(pair).T @ free
        return cls(fit, scores, first_stage, reduced_form)

    def standard_errors(self, meat: Meat) -> tuple[Floats, bool]:
        """And whether the variance of an endogenous regressor's coefficient was repaired."""
        scores = meat[self._place("coefficients")]
        variances = scores.variances()[0].copy()
        count = len(self.fit.endogenous)
        # Repaired on their own, so that they are the same with and without the controls' scores.
        variances[:count], repaired = scores[:count].variances()
        return np.sqrt(variances * meat.factor(self.fit.regressors.shape[1])), repaired

    def covariance(self, meat: Meat) -> Floats:
        """Of the coefficients that have standard errors, whose squares are its diagonal."""
        scores, errors = meat[self._place("coefficients")], self.standard_errors(meat)[0]
        matrix = scores.total if (scores.total.diagonal() > 0).all() else scores.positive()
        scale = np.divide(errors, np.sqrt(matrix.diagonal()), out=np.zeros(len(errors)), where=matrix.diagonal() > 0)
        covariance: Floats = matrix * np.outer(scale, scale)
        return covariance

    def joint_test(self, meat: Meat, contrasts: Floats) -> ChiSquare | None:
        """That some combinations of the endogenous regressors' coefficients, one a row, are all zero."""
        count = len(self.fit.endogenous)
        variance = meat[self._place("coefficients")][:count].positive() * meat.factor(self.fit.regressors.shape[1])
        return wald_test(contrasts @ self.fit.coefficients[:count], contrasts @ variance @ contrasts.T, meat.clusters)

    def effective_clusters(self, meat: Meat) -> float | None:
        """How many equal clusters would spread the identifying variation as thinly, over all dimensions together.

        Carter, Schnepel and Steigerwald (2017), without correlation inside clusters.
        """
        if "leverage" not in self.scores:
            return None
        influence = self.fit.influence[:, 0]
        return float((influence @ self.fit.space.gram @ influence) ** 2 / meat[self._place("leverage")].one_way.item())

    def first_stage_f(self, meat: Meat) -> float | None:
        """The Wald F of all excluded instruments in the first regressor's first stage."""
        place = self._place("whole_first_stage" if "whole_first_stage" in self.scores else "first_stage")
        loadings = self.fit.loadings(self.fit.regressors[:, 0])
        statistic = wald(loadings, self._reduced_variance(meat, place))
        return None if statistic is None else statistic / len(loadings)

    def conditional_f(self, meat: Meat, position: int) -> float | None:
        """The Wald F of what the instruments explain of one regressor, beyond what the other regressors need."""
        pair, free = _without_others(self.fit, position)
        place = self._place(f"first_stage_{position}" if position else "first_stage")
        statistic = wald(self.fit.loadings(pair[:, 0]) @ free, self._reduced_variance(meat, place))
        return None if statistic is None else statistic / free.shape[1]

    def effective_f(self, meat: Meat) -> float:
        """Montiel Olea and Pflueger (2013), with orthonormal instruments."""
        trace = np.trace(self._reduced_variance(meat, self._place("first_stage")))
        return float(self.first_stage @ self.first_stage / trace) if trace > 0 else inf

    def anderson_rubin(self, meat: Meat) -> list[tuple[float, float]] | None:
        """The values b at which the instruments do not explain y - b x at the 5% level, as intervals in order.

        Anderson and Rubin (1949), in its clustered Wald form. None when the variance is singular.
        """
        size = len(self.first_stage)
        variance = self._reduced_variance(
            meat, slice(self._place("first_stage").start, self._place("reduced_form").stop)
        )
        xx, xy, yy = variance[:size, :size], variance[:size, size:] + variance[size:, :size], variance[size:, size:]
        x, y = self.first_stage, self.reduced_form
        if size >= meat.clusters or wald(y, xx + yy) is None:
            return None
        critical = size * _critical_f(size, meat.clusters - 1)
        # b is accepted where critical V(b) - g(b) g(b)' is positive definite: a quadratic eigenvalue problem.
        square = critical * xx - np.outer(x, x)
        linear = np.outer(x, y) + np.outer(y, x) - critical * xy
        constant = critical * yy - np.outer(y, y)
        top = np.hstack([np.zeros((size, size)), np.eye(size)])
        roots = np.linalg.eigvals(np.vstack([top, -np.linalg.pinv(square) @ np.hstack([constant, linear])]))
        edges = np.unique(roots[np.isreal(roots)].real).tolist()
        intervals: list[tuple[float, float]] = []
        for low, high in pairwise([-inf, *edges, inf]):
            b = (low + high) / 2
            if np.linalg.eigvalsh(square * b**2 + linear * b + constant if abs(b) < inf else square).min() > 0:
                joined = bool(intervals) and intervals[-1][1] == low
                intervals.append((intervals.pop()[0] if joined else low, high))
        return intervals

    def hansen_j(self, meat: Meat) -> ChiSquare | None:
        """Hansen (1982), at the two-step estimate. None when exactly identified or with too few clusters."""
        found = self._j(meat, self.fit.instrument_basis)
        return None if found is None else _chi_square(*found)

    def difference_in_j(self, meat: Meat, trusted: Floats) -> ChiSquare | None:
        """Whether the other instruments agree with the `trusted` ones (Eichenbaum, Hansen and Singleton 1988).

        Both J statistics use the full model's variance, so the difference is never negative.
        """
        full = self._j(meat, self.fit.instrument_basis)
        fewer = self._j(meat, self.fit.space.orthonormal(trusted, self.fit.control_basis)[0])
        if full is None or fewer is None or fewer[1] == full[1]:
            return None
        return _chi_square(max(full[0] - fewer[0], 0), full[1] - fewer[1])

    def _j(self, meat: Meat, instruments: Floats) -> tuple[float, int] | None:
        """The least value of the GMM objective is the Wald statistic of the moments that no coefficient can move."""
        fit, count = self.fit, len(self.fit.endogenous)
        if "moments" not in self.scores or instruments.shape[1] < count or len(fit.instruments) >= meat.clusters:
            return None
        subset = fit.loadings(instruments)
        spare = subset @ np.linalg.qr(subset.T @ fit.loadings(fit.regressors[:, :count]), mode="complete")[0][:, count:]
        variance = spare.T @ meat[self._place("moments")].positive() @ spare
        statistic = wald(spare.T @ fit.loadings(fit.outcome), variance)
        return None if statistic is None else (statistic, spare.shape[1])

    def _reduced_variance(self, meat: Meat, place: slice) -> Floats:
        return meat[place].positive() * meat.factor(len(self.fit.instruments) + len(self.fit.controls))

    def _place(self, name: str) -> slice:
        return dict(zip(self.scores, places(list(self.scores.values())), strict=True))[name]


def _without_others(fit: Fit, position: int) -> tuple[Floats, Floats]:
    """One endogenous regressor and the outcome with the others taken out by 2SLS, and the instruments left free.

    That leaves a model with one endogenous regressor (Sanderson and Windmeijer 2016).
    """
    count = len(fit.endogenous)
    others = np.delete(fit.regressors[:, :count], position, axis=1)
    rotation, triangle = np.linalg.qr(fit.loadings(others), mode="complete")
    used, free = rotation[:, : count - 1], rotation[:, count - 1 :]
    pair = np.column_stack([fit.regressors[:, position], fit.outcome])
    return pair - others @ np.linalg.solve(triangle[: count - 1], used.T @ fit.loadings(pair)), free


def wald_test(estimates: Floats, variance: Floats, clusters: int) -> ChiSquare | None:
    """That all estimates are zero. None when the clusters are too few to tell.

    The p-value is that of Hotelling's T-squared, which allows for few clusters and is chi-squared's with many.
    """
    df = len(estimates)
    if not 0 < df < clusters or (statistic := wald(estimates, variance)) is None:
        return None
    return ChiSquare(statistic, df, f_tail(statistic / df * (clusters - df) / (clusters - 1), df, clusters - df))


def places(scores: Sequence[Score]) -> list[slice]:
    """Where each score's series lie when all are stacked."""
    edges = np.cumsum([0, *(score.left.shape[1] for score in scores)]).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _critical_f(numerator: int, denominator: int) -> float:
    if numerator == 1:
        return critical_t(denominator) ** 2
    from scipy.special import fdtri

    return float(fdtri(numerator, denominator, 0.95))


def _chi_square(statistic: float, df: int) -> ChiSquare:
    from scipy.special import chdtrc

    return ChiSquare(statistic, df, float(chdtrc(df, statistic)))
