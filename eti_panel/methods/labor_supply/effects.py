"""Expected responses to a higher wage and to a reform, under the estimates and each bootstrap replication."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.partitions import Partition
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.labor_supply.wages import draw_weights
from eti_panel.methods.labor_supply.design import WEIGHT
from eti_panel.methods.labor_supply.fitted import DECILES, Fitted, Replicate, income_bins

MARGINS = ("total", "extensive", "intensive")
OUTCOMES = ("participation", "hours", "earnings", "revenue", "mechanical_revenue")
"""Mechanical revenue holds hours at their distribution before the reform."""
REACH = 1e-3
"""The share of its step, in weights and parameters, that a replication takes. Their spread is as much too small.

The likelihood's ridge is curved. A whole straight step leaves it, for a model that no longer fits the observed hours
and that no refit would give.
"""
_RAISE = 0.01


@dataclass(frozen=True)
class Effects:
    """Weighted sums. The first axis runs over the estimates and the replications."""

    weight: Floats
    """(replicates, deciles)"""
    elasticities: Floats
    """(replicates, margins)"""
    outcomes: Floats
    """(replicates, before and after, outcomes, deciles)"""
    persons: Ints
    """(deciles,): those with a wage draw in the decile."""
    top_earnings: Floats
    """(deciles,): the largest part of one person in the earnings before the reform."""
    top: Floats
    absolute: Floats
    """(outcomes,): the largest of people's absolute parts after the reform, and their sum."""

    def __add__(self, other: "Effects") -> "Effects":
        sums = (self.weight + other.weight, self.elasticities + other.elasticities, self.outcomes + other.outcomes)
        tops = np.maximum(self.top_earnings, other.top_earnings), np.maximum(self.top, other.top)
        return Effects(*sums, self.persons + other.persons, *tops, self.absolute + other.absolute)

    @classmethod
    def zero(cls, replicates: int) -> "Effects":
        sums = [np.zeros((replicates, *shape)) for shape in ([DECILES], [len(MARGINS)], [2, len(OUTCOMES), DECILES])]
        top, absolute = np.zeros((2, len(OUTCOMES)))
        return cls(sums[0], sums[1], sums[2], np.zeros(DECILES, np.int64), np.zeros(DECILES), top, absolute)


def simulate_effects(fitted: Fitted, deciles: Ints, pieces: Sequence[Partition], workers: Workers) -> Effects:
    return workers.total(partial(_piece, fitted, deciles), pieces, "Simulating responses")


def _piece(fitted: Fitted, deciles: Ints, piece: Partition) -> Effects:
    blocks, replicates = fitted.design.blocks(piece, choosers_only=True), fitted.replicates(REACH)
    return sum((_block(fitted, replicates, deciles, people) for people in blocks), Effects.zero(len(replicates)))


def _block(fitted: Fitted, replicates: Sequence[Replicate], deciles: Ints, people: pl.DataFrame) -> Effects:
    design, model, sums = fitted.design, fitted.model, Effects.zero(len(replicates))
    log_wages, terms = design.log_wages(people), design.wage_terms(people)
    earnings, yearly_wage = design.earnings(log_wages), design.spec.weeks * np.exp(log_wages)
    tax = design.tax_due(people, earnings)
    new_tax = None if design.spec.reform_year is None else design.tax_due(people, earnings, reform=True)
    base = design.choosers(model, people, earnings - tax)
    raised = design.choosers(model, people, design.net_earnings(people, log_wages + np.log1p(_RAISE)))
    reformed = None if new_tax is None else design.choosers(model, people, earnings - new_tax)
    member = deciles[income_bins(base, model.probabilities(fitted.point, base))][..., None] == np.arange(DECILES)
    sums.persons[:] = member.any(axis=0).sum(axis=0)
    indicators = member.reshape(-1, DECILES).astype(float)
    work_and_hours = np.array([design.hours > 0, design.hours])
    factors = np.vstack([np.ones(people.height), 1 + REACH * (design.bootstrap_weights(people) - 1)])
    weights = people[WEIGHT].to_numpy() * factors

    for number, replicate in enumerate(replicates):
        on_draws = np.ones_like(log_wages)
        if design.equation and replicate.equation:
            on_draws = draw_weights(log_wages, terms, design.equation, replicate.equation)
        mass, shares = on_draws * weights[number], model.probabilities(replicate.point, base)
        supply = np.tensordot(work_and_hours, shares, 1)
        more = np.tensordot(work_and_hours, model.probabilities(replicate.point, raised), 1)
        sums.elasticities[number] = _elasticities(supply, more, on_draws) @ weights[number]
        sums.weight[number] = mass.ravel() @ indicators
        if reformed is None or new_tax is None:
            continue
        new_shares = model.probabilities(replicate.point, reformed)
        new_supply, revenue = np.tensordot(work_and_hours, new_shares, 1), _expected(shares, tax)
        before = [*supply, supply[1] * yearly_wage, revenue, revenue]
        after = [*new_supply, new_supply[1] * yearly_wage, _expected(new_shares, new_tax), _expected(shares, new_tax)]
        sums.outcomes[number] = (np.array([before, after]) * mass).reshape(2, len(OUTCOMES), -1) @ indicators
        if number == 0:
            sums.top_earnings[:] = np.einsum("rn,rnd->nd", before[2] * mass, member).max(axis=0)
            parts = np.abs((np.array(after) * mass).sum(axis=1))
            sums.top[:], sums.absolute[:] = parts.max(axis=1), parts.sum(axis=1)
    return sums


def _expected(shares: Floats, values: Floats) -> Floats:
    expected: Floats = np.einsum("jrn,jrn->rn", shares, values)
    return expected


def _elasticities(supply: Floats, more: Floats, on_draws: Floats) -> Floats:
    """Each person's percentage change in expected hours, in the chance of working, and in hours if working."""
    before, after = (np.maximum((amounts * on_draws).sum(axis=1), 1e-300) for amounts in (supply, more))
    work, hours = after / before
    elasticities: Floats = (np.array([hours, work, hours / work]) - 1) / _RAISE
    return elasticities
