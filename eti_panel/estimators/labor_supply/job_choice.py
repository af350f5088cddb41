"""Thoresen and Vattø's choice probabilities (equations 2.4 and 2.5) with their Box-Cox utility (appendix B).

The model works in units of its own, in which typical consumption and leisure are 1. There a weight and its exponent
are far less correlated than in the paper's units, and the currency does not matter. A point holds the weight and the
exponent of consumption, the exponent of leisure, and the coefficients of tastes, opportunities and peaks.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.labor_supply.box_cox import box_cox, box_cox_derivatives
from eti_panel.estimators.labor_supply.logit import contributions, probabilities
from eti_panel.estimators.labor_supply.newton import Likelihood, Maximum, maximize
from eti_panel.estimators.labor_supply.terms import Basis

CONSUMPTION_UNIT = 10_000
WEIGHT, CONSUMPTION_EXPONENT, LEISURE_EXPONENT, TASTES = range(4)
_EXPONENTS = (CONSUMPTION_EXPONENT, LEISURE_EXPONENT)
_STARTS = ((0.5, -1.5), (0.1, -5.0), (1.0, 0.5))


def log_surplus(surplus: Floats, works: Bools) -> Floats:
    """The log of consumption above subsistence, and NaN for the alternatives that have none and so are closed.

    Where no job reaches subsistence the best-paid one stays open, so that there is always something to choose.
    """
    logs = np.log(np.where(surplus > 0, surplus, np.nan))
    draw, person = np.nonzero(surplus[works].max(axis=0) <= 0)
    logs[np.flatnonzero(works)[surplus[:, draw, person][works].argmax(axis=0)], draw, person] = 0.0
    return logs


@dataclass(frozen=True)
class Choosers:
    """A block of people and their budgets, in the model's units."""

    log_consumption: Floats
    """(alternatives, draws, people)"""
    closed: Bools
    """(alternatives, draws, people)"""
    tastes: Floats
    """(terms, people)"""
    opportunities: Floats
    """(terms, people)"""


@dataclass(frozen=True)
class Scores:
    likelihood: Likelihood
    person: Floats
    """(parameters, people), unweighted."""
    by_wage: Floats
    """(parameters, moments, people): how `person` moves when the draws are reweighted along each given tilt."""


@dataclass(frozen=True)
class JobChoice:
    hours: Floats
    time_endowment: float
    peaks: Floats
    typical_log_surplus: float
    typical_hours: float
    tastes: Basis
    opportunities: Basis | None
    """None where everyone works. The measure is then infinite, and nobody chooses zero hours."""

    @property
    def size(self) -> int:
        return self._peaks_start + len(self.peaks)

    @property
    def _jobs_start(self) -> int:
        return TASTES + self.tastes.size

    @property
    def _peaks_start(self) -> int:
        return self._jobs_start + (self.opportunities.size if self.opportunities else 0)

    @property
    def _log_leisure(self) -> Floats:
        return np.log((self.time_endowment - self.hours) / (self.time_endowment - self.typical_hours))

    def choosers(self, log_surplus: Floats, taste_terms: Floats, opportunity_terms: Floats) -> Choosers:
        closed = np.isnan(log_surplus)
        log_consumption = np.where(closed, 0.0, log_surplus - self.typical_log_surplus)
        if self.opportunities is None:
            closed[self.hours == 0] = True
        jobs = self.opportunities.at(opportunity_terms) if self.opportunities else opportunity_terms[:0]
        return Choosers(log_consumption, closed, self.tastes.at(taste_terms), jobs)

    def leisure_weight(self, point: Floats, people: Choosers) -> Floats:
        return point[TASTES : self._jobs_start] @ people.tastes

    def probabilities(self, point: Floats, people: Choosers) -> Floats:
        consumption = box_cox(people.log_consumption, point[CONSUMPTION_EXPONENT])
        return probabilities(self._utility(point, people, consumption))

    def _utility(self, point: Floats, people: Choosers, consumption: Floats) -> Floats:
        """With the log of the opportunity measure, which multiplies only the working alternatives."""
        rest = np.outer(box_cox(self._log_leisure, point[LEISURE_EXPONENT]), self.leisure_weight(point, people))
        rest += np.outer(self.hours > 0, point[self._jobs_start : self._peaks_start] @ people.opportunities)
        rest += ((self.hours[:, None] == self.peaks) @ point[self._peaks_start :])[:, None]
        utility: Floats = point[WEIGHT] * consumption
        utility += rest[:, None]
        np.copyto(utility, -np.inf, where=people.closed)
        return utility

    def scores(self, point: Floats, people: Choosers, chosen: Ints, weights: Floats, tilts: Floats) -> Scores:
        """The simulated log-likelihood with exact derivatives. `tilts` is (moments, draws, people), maybe empty."""
        consumption = box_cox_derivatives(people.log_consumption, point[CONSUMPTION_EXPONENT])
        leisure = box_cox_derivatives(self._log_leisure, point[LEISURE_EXPONENT])
        common = np.vstack([leisure[1], leisure[0], self.hours > 0, self.hours == self.peaks[:, None]])
        logit = contributions(self._utility(point, people, consumption[0]), chosen, consumption[:2], common)

        # Utility's derivative in each parameter is one of the features above, times a number for each person.
        taste, ones = self.leisure_weight(point, people), np.ones((1 + len(self.peaks), len(chosen)))
        loading = np.vstack([ones[0], point[WEIGHT] * ones[0], taste, people.tastes, people.opportunities, ones[1:]])
        repeats = [1, 1, 1, len(people.tastes), len(people.opportunities)] + [1] * len(self.peaks)
        feature = np.repeat(np.arange(len(repeats)), repeats)
        person = loading * logit.score[feature]
        hessian = np.einsum("an,bn,abn->ab", loading * weights, loading, logit.hessian[np.ix_(feature, feature)])

        # Utility is not linear in the exponents, which adds its own second derivatives. Symmetry doubles these.
        extra = np.zeros_like(hessian)
        extra[WEIGHT, CONSUMPTION_EXPONENT] = logit.score[CONSUMPTION_EXPONENT] @ weights
        bend = np.einsum("jrn,jrn->n", logit.residual, consumption[2])
        extra[CONSUMPTION_EXPONENT, CONSUMPTION_EXPONENT] = point[WEIGHT] * (bend @ weights) / 2
        extra[LEISURE_EXPONENT, TASTES : self._jobs_start] = people.tastes @ (logit.score[LEISURE_EXPONENT] * weights)
        extra[LEISURE_EXPONENT, LEISURE_EXPONENT] = leisure[2] @ logit.residual.sum(axis=1) @ (taste * weights) / 2

        likelihood = Likelihood(float(logit.log_likelihood @ weights), person @ weights, hessian + extra + extra.T)
        by_wage = loading[:, None] * np.einsum("arn,trn->atn", logit.draw_score, tilts)[feature]
        return Scores(likelihood, person, by_wage)

    def fit(self, evaluate: Callable[[Floats], Likelihood]) -> Maximum:
        """With the exponents held, the problem is a plain logit. Its solution starts the search over all parameters."""
        for exponents in _STARTS:
            start = np.zeros(self.size)
            start[list(_EXPONENTS)] = exponents
            near = maximize(evaluate, start, held=_EXPONENTS, tolerance=1.0)
            maximum = maximize(evaluate, near.point, cautious=_EXPONENTS)
            if maximum.converged:
                break
        return maximum

    def reported(self, point: Floats) -> Floats:
        """The parameters in the paper's units, in the order of a point but with a coefficient for every term."""
        consumption = np.exp(point[CONSUMPTION_EXPONENT] * (np.log(CONSUMPTION_UNIT) - self.typical_log_surplus))
        leisure = (1 - self.typical_hours / self.time_endowment) ** -point[LEISURE_EXPONENT]
        jobs = point[self._jobs_start : self._peaks_start]
        return np.concatenate(
            [
                [point[WEIGHT] * consumption, point[CONSUMPTION_EXPONENT], point[LEISURE_EXPONENT]],
                leisure * self.tastes.matrix @ point[TASTES : self._jobs_start],
                self.opportunities.matrix @ jobs if self.opportunities else [],
                point[self._peaks_start :],
            ]
        )

    def reported_jacobian(self, point: Floats) -> Floats:
        steps = 1e-6 * np.eye(self.size)
        return np.column_stack([(self.reported(point + step) - self.reported(point - step)) / 2e-6 for step in steps])
