"""Fit a permanent part plus an AR(1) or MA(1) to log incomes, by the spread of their changes over each distance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Bools, Floats, Ints

_COEFFICIENTS = np.arange(-950, 991) / 1000


@dataclass(frozen=True)
class IncomeProcess:
    process: Literal["ar1", "ma1"]
    persistence: float
    permanent: float
    transitory: float
    """Variances."""
    distances: Ints
    observed: Floats
    fitted: Floats
    """The variance of the change in log income over each of `distances` years."""


def correlation(process: str, persistence: Floats | float, distance: Ints) -> Floats:
    """Of the transitory part with itself, `distance` years apart."""
    if process == "ar1":
        return np.asarray(persistence**distance, float)
    return np.where(distance == 1, persistence / (1 + persistence**2), distance == 0)


def fit_process(
    residual: Floats, known: Bools, processes: Sequence[Literal["ar1", "ma1"]], noise: float, min_persons: int
) -> IncomeProcess:
    """The best of `processes` by least squares. Both arrays have shape (persons, years).

    `noise` is the standard deviation of an independent error on top. A distance needs `min_persons` people.
    """
    residual = np.where(known, residual, 0)
    residual = np.where(known, residual - residual.sum(axis=0) / np.maximum(known.sum(axis=0), 1), 0)
    found = []
    for distance in range(1, known.shape[1]):
        both = known[:, distance:] & known[:, :-distance]
        if both.any(axis=1).sum() >= min_persons:
            found.append((distance, both.sum(), np.mean((residual[:, distance:] - residual[:, :-distance])[both] ** 2)))
    if len(found) < 2:
        raise EstimationError(
            f"The income process needs at least {min_persons} people with positive income in three or more years."
        )
    steps, pairs, observed = np.array(found).T
    distances = steps.astype(np.int64)
    total = float(np.mean(residual[known] ** 2)) - noise**2
    if total <= 0 or observed.max() <= 2 * noise**2:
        raise EstimationError(
            "Incomes vary too little, between people or years, to fit an income process with this noise."
        )
    fits = []
    for process in processes:
        shapes = 2 * (1 - correlation(process, _COEFFICIENTS[:, None], distances))
        transitory = np.clip((shapes * (observed - 2 * noise**2)) @ pairs / (shapes**2 @ pairs), 0, total)
        fitted = transitory[:, None] * shapes + 2 * noise**2
        loss = (fitted - observed) ** 2 @ pairs
        best = int(loss.argmin())
        variance = float(transitory[best])
        fit = IncomeProcess(
            process, float(_COEFFICIENTS[best]), total - variance, variance, distances, observed, fitted[best]
        )
        fits.append((loss[best], fit))
    # Two distances fit either process exactly, so they cannot choose.
    return min(fits, key=lambda pair: pair[0])[1] if len(found) > 2 else fits[0][1]


def permanent_parts(fit: IncomeProcess, residual: Floats, known: Bools, noise: float) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each person's permanent part, given the mean of their own residuals."""
    years = np.arange(known.shape[1])
    covariance = fit.transitory * correlation(fit.process, fit.persistence, np.abs(years[:, None] - years))
    shares = known / np.maximum(known.sum(axis=1, keepdims=True), 1)
    error = np.sum(shares @ (covariance + noise**2 * np.eye(len(years))) * shares, axis=1)
    trust = np.divide(fit.permanent, fit.permanent + error, out=np.zeros(len(known)), where=known.any(axis=1))
    return trust * np.sum(shares * np.where(known, residual, 0), axis=1), np.sqrt(fit.permanent * (1 - trust))
