"""Choose the simplest model that the sample accepts: the paper's, then with noise, then near the kinks alone."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.indirect.fit import MOST_LOCAL_NOISE, Fit, Form, fit, starting_point
from eti_panel.estimators.indirect.inference import JTest, j_test, noise_score, standard_errors
from eti_panel.estimators.indirect.model import Model, Point

REJECTS = 0.01
_CLEARLY = 1.96
"""The z-score from which noise enters the model. The test is one-sided, so its level is 2.5%."""


@dataclass(frozen=True)
class Rules:
    optimal: bool
    noise: Literal["auto", "estimate"] | float
    distribution: Literal["auto", "normal", "local"]


@dataclass(frozen=True)
class Outcome:
    model: Model
    fit: Fit
    se: Floats
    test: JTest
    covariance: Floats
    set_aside: "Outcome | None" = None
    """The normal model, where it gave way to the local one."""


def first_fit(model: Model, rules: Rules) -> Fit:
    """With identity weights, since the covariance of the statistics needs a fit."""
    start = starting_point(model, 0.0 if isinstance(rules.noise, str) else rules.noise)
    return fit(model, Form(local=rules.distribution == "local"), start, None)


def select(model: Model, rules: Rules, first: Point, covariance: Floats) -> Outcome:
    found, without_noise = _try_noise(model, rules, Form(local=rules.distribution == "local"), first, covariance)
    outcome = _outcome(model, found, covariance)
    # Where heavy noise is the main thing that the sample shows, the kinks alone would read it as no response.
    blurred = found.point.noise > MOST_LOCAL_NOISE and outcome.test.statistic < without_noise / 4
    if rules.distribution != "auto" or (found.converged and (outcome.test.p_value >= REJECTS or blurred)):
        return outcome
    local, _ = _try_noise(model, rules, Form(local=True), starting_point(model, first.noise), covariance)
    return replace(_outcome(model, local, covariance), set_aside=outcome)


def conclude(chosen: Outcome, rules: Rules, covariance: Floats) -> Outcome:
    """Fit the chosen model again, with the covariance that belongs to it."""
    model, found = chosen.model, chosen.fit
    if rules.optimal:
        found = fit(model, found.form, found.point, covariance)
    return replace(_outcome(model, found, covariance), set_aside=chosen.set_aside)


def _try_noise(model: Model, rules: Rules, form: Form, start: Point, covariance: Floats) -> tuple[Fit, float]:
    """The fit that the rule on noise calls for, and the J without noise, which is infinite if noise is given."""
    weights = covariance if rules.optimal else None
    exact = fit(model, form, start, weights)
    if form.local and exact.at_limit[Point._fields.index("sd")]:
        form = replace(form, pinned_sd=True)
        exact = fit(model, form, exact.point, weights)
    if not isinstance(rules.noise, str):
        return exact, np.inf
    score, to_beat = noise_score(model, exact, covariance)
    # The score looks for slight noise. Much noise leaves no bunching to blur, and shows in the J test.
    suspected = score > _CLEARLY or (not form.local and j_test(model, exact, covariance).p_value < REJECTS)
    if rules.noise == "auto" and not (suspected and exact.converged):
        return exact, to_beat
    # Noise hides bunchers, so the fit without it understates the elasticity.
    start = exact.point._replace(elasticity=max(1.2 * exact.point.elasticity, 0.1), noise=0.01)
    noisy = fit(model, replace(form, free_noise=True), start, weights)
    better = noisy.converged and j_test(model, noisy, covariance).statistic < to_beat - _CLEARLY**2
    return (noisy if better or rules.noise == "estimate" else exact), to_beat


def _outcome(model: Model, found: Fit, covariance: Floats) -> Outcome:
    se = standard_errors(found, covariance) if found.converged else np.full(len(found.point), np.nan)
    return Outcome(model, found, se, j_test(model, found, covariance), covariance)
