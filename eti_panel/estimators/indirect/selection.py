"""Fit the paper's model, with noise if the sample calls for it, and say whether the sample accepts it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.indirect.fit import Fit, Form, fit, starting_point
from eti_panel.estimators.indirect.inference import JTest, j_test, noise_score, standard_errors
from eti_panel.estimators.indirect.model import Model, Point

REJECTS = 0.01
_CLEARLY = 1.96
"""The z-score from which noise enters the model. The test is one-sided, so its level is 2.5%."""


@dataclass(frozen=True)
class Rules:
    optimal: bool
    noise: Literal["auto", "estimate"] | float


@dataclass(frozen=True)
class Outcome:
    model: Model
    fit: Fit
    se: Floats
    test: JTest
    covariance: Floats

    @property
    def accepted(self) -> bool:
        return self.fit.converged and self.test.p_value >= REJECTS


def first_fit(model: Model, rules: Rules) -> Fit:
    """With identity weights, since the covariance of the statistics needs a fit."""
    start = starting_point(model, 0.0 if isinstance(rules.noise, str) else rules.noise)
    return fit(model, Form(), start, None)


def select(model: Model, rules: Rules, first: Point, covariance: Floats) -> Outcome:
    return _outcome(model, _try_noise(model, rules, first, covariance), covariance)


def conclude(chosen: Outcome, rules: Rules, covariance: Floats) -> Outcome:
    """Fit the chosen model again, with the covariance that belongs to it."""
    model, found = chosen.model, chosen.fit
    if rules.optimal:
        found = fit(model, found.form, found.point, covariance)
    return _outcome(model, found, covariance)


def _try_noise(model: Model, rules: Rules, start: Point, covariance: Floats) -> Fit:
    """The fit that the rule on noise calls for."""
    weights = covariance if rules.optimal else None
    exact = fit(model, Form(), start, weights)
    if not isinstance(rules.noise, str):
        return exact
    score, to_beat = noise_score(model, exact, covariance)
    # The score looks for slight noise. Much noise leaves no bunching to blur, and shows in the J test.
    suspected = score > _CLEARLY or j_test(model, exact, covariance).p_value < REJECTS
    if rules.noise == "auto" and not (suspected and exact.converged):
        return exact
    # Noise hides bunchers, so the fit without it understates the elasticity.
    start = exact.point._replace(elasticity=max(1.2 * exact.point.elasticity, 0.1), noise=0.01)
    noisy = fit(model, Form(free_noise=True), start, weights)
    better = noisy.converged and j_test(model, noisy, covariance).statistic < to_beat - _CLEARLY**2
    return noisy if better or rules.noise == "estimate" else exact


def _outcome(model: Model, found: Fit, covariance: Floats) -> Outcome:
    se = standard_errors(found, covariance) if found.converged else np.full(len(found.point), np.nan)
    return Outcome(model, found, se, j_test(model, found, covariance), covariance)
