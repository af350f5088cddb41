"""The choice model's likelihood, and the sampling error of all parameters, as sums over people."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np
import polars as pl

from eti_panel.engine.partitions import Partition
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.labor_supply.job_choice import JobChoice, Scores
from eti_panel.estimators.labor_supply.newton import Likelihood, Maximum
from eti_panel.estimators.labor_supply.wages import tilts
from eti_panel.methods.labor_supply.design import CHOOSES, CHOSEN, WEIGHT, Design
from eti_panel.methods.labor_supply.totals import Totals


def likelihood(
    design: Design, model: JobChoice, pieces: Sequence[Partition], workers: Workers, point: Floats
) -> Likelihood:
    return workers.total(partial(_likelihood, design, model, point), pieces, "Fitting choices")


def _likelihood(design: Design, model: JobChoice, point: Floats, piece: Partition) -> Likelihood:
    total = Likelihood(0.0, np.zeros(model.size), np.zeros((model.size, model.size)))
    # A trial step may overflow. The search sees that in the value, and steps back.
    with np.errstate(all="ignore"):
        for people in design.blocks(piece, choosers_only=True):
            total += _scores(design, model, point, people, np.zeros((0, design.draws, people.height))).likelihood
    return total


def _scores(design: Design, model: JobChoice, point: Floats, people: pl.DataFrame, wage_tilts: Floats) -> Scores:
    chosen, weights = people[CHOSEN].to_numpy(), people[WEIGHT].to_numpy()
    return model.scores(point, design.choosers(model, people), chosen, weights, wage_tilts)


@dataclass(frozen=True)
class SamplingError:
    """Of the wage equation's parameters, followed by the choice model's."""

    covariance: Floats
    shifts: Floats
    """(replications, parameters): how the estimates move under each replication's bootstrap weights."""


@dataclass(frozen=True)
class _Equations(Totals):
    by_wage: Floats
    """(parameters, wage parameters): the derivative of the summed estimating equations."""
    squares: Floats
    reweighted: Floats


def sampling_error(
    design: Design, model: JobChoice, maximum: Maximum, scale: float, pieces: Sequence[Partition], workers: Workers
) -> SamplingError:
    """The sandwich of all steps' stacked equations, so that the choice model's errors include the wage equation's.

    A bootstrap replication is one Newton step from the estimates. `scale` is the factor in `maximum`'s likelihood.
    """
    sums = workers.total(partial(_equations, design, model, maximum.point), pieces, "Standard errors")
    count = sums.by_wage.shape[1]
    first, second = np.linalg.pinv(-sums.by_wage[:count], rcond=1e-10), maximum.covariance() * scale
    influence = np.block([[first, np.zeros((count, model.size))], [second @ sums.by_wage[count:] @ first, second]])
    return SamplingError(influence @ sums.squares @ influence.T, sums.reweighted @ influence.T)


def _equations(design: Design, model: JobChoice, point: Floats, piece: Partition) -> _Equations:
    return reduce(add, (_block_equations(design, model, point, people) for people in design.blocks(piece)))


def _block_equations(design: Design, model: JobChoice, point: Floats, people: pl.DataFrame) -> _Equations:
    equation, chooses = design.equation, people[CHOOSES].to_numpy()
    moments, jacobian = equation.moments(design.earners(people)) if equation else (np.zeros((0, people.height)), None)
    scores, cross = np.zeros((model.size, people.height)), np.zeros((model.size, len(moments)))
    if chooses.any():
        choosers = people.filter(people[CHOOSES])
        wage_tilts = tilts(design.normals(choosers), equation.sd) if equation else np.zeros((0, 1, choosers.height))
        found = _scores(design, model, point, choosers, wage_tilts)
        scores[:, chooses] = found.person
        if equation:
            by_mean, by_sd = (found.by_wage * choosers[WEIGHT].to_numpy()).transpose(1, 0, 2)
            terms = equation.basis.at(design.wage_terms(choosers))
            cross[:, equation.offer] = np.column_stack([by_mean @ terms.T, by_sd.sum(axis=1)])
    stacked = np.vstack([moments, scores]) * people[WEIGHT].to_numpy()
    by_wage = cross if jacobian is None else np.vstack([jacobian, cross])
    return _Equations(by_wage, stacked @ stacked.T, (design.bootstrap_weights(people) - 1) @ stacked.T)
