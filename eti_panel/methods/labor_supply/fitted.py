"""A fitted model with its bootstrap replications, and what it predicts for the year of the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eti_panel.engine.partitions import Partition
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.labor_supply.job_choice import Choosers, JobChoice
from eti_panel.estimators.labor_supply.wages import WageEquation
from eti_panel.methods.labor_supply.design import WEIGHT, Design
from eti_panel.methods.labor_supply.totals import Totals

DECILES = 10
_INCOME_BINS = 2**15
_BINS_PER_LOG = 2**11


@dataclass(frozen=True)
class Replicate:
    point: Floats
    equation: WageEquation | None


@dataclass(frozen=True)
class Fitted:
    design: Design
    model: JobChoice
    point: Floats
    shifts: Floats
    """(replications, parameters): the bootstrap's steps in the wage equation's parameters, then the choice model's."""

    def replicates(self, reach: float = 1.0) -> list[Replicate]:
        """The estimates, followed by the replications, each at the share `reach` of its step."""
        equation, replicates = self.design.equation, [Replicate(self.point, self.design.equation)]
        for shift in reach * self.shifts:
            shifted = equation.shifted(shift[equation.offer]) if equation else None
            replicates.append(Replicate(self.point + shift[-self.model.size :], shifted))
        return replicates


@dataclass(frozen=True)
class Prediction(Totals):
    weights: Floats
    """For each alternative."""
    incomes: Floats
    """The weight in each of `income_bins`."""
    disliking_leisure: int
    """The people whose utility does not rise with leisure."""

    def deciles(self) -> Ints:
        """The decile, from 0, of each of `income_bins`."""
        below = (self.incomes.cumsum() - self.incomes / 2) / self.incomes.sum()
        # Rounding first keeps a bin on the very edge from changing sides with the order of the sums.
        deciles: Ints = np.minimum(np.round(below * DECILES, 9).astype(np.int64), DECILES - 1)
        return deciles


def income_bins(people: Choosers, shares: Floats) -> Ints:
    """(draws, people): bins, 0.05% wide, of expected consumption above subsistence. They give weighted deciles."""
    expected = np.einsum("jrn,jrn->rn", shares, np.exp(people.log_consumption))
    bins: Ints = (np.log(expected) * _BINS_PER_LOG + _INCOME_BINS / 2).clip(0, _INCOME_BINS - 1).astype(np.int64)
    return bins


def predict(fitted: Fitted, pieces: Sequence[Partition], workers: Workers) -> Prediction:
    return workers.total(partial(_predict, fitted), pieces, "Predicting hours")


def _predict(fitted: Fitted, piece: Partition) -> Prediction:
    design, model = fitted.design, fitted.model
    total = Prediction(np.zeros(len(design.hours)), np.zeros(_INCOME_BINS), 0)
    for people in design.blocks(piece, choosers_only=True):
        choosers, weights = design.choosers(model, people), people[WEIGHT].to_numpy()
        shares = model.probabilities(fitted.point, choosers)
        incomes = np.bincount(income_bins(choosers, shares).ravel(), np.tile(weights, design.draws), _INCOME_BINS)
        total += Prediction(
            shares.mean(axis=1) @ weights,
            incomes.astype(float),
            int(np.count_nonzero(model.leisure_weight(fitted.point, choosers) <= 0)),
        )
    return total
