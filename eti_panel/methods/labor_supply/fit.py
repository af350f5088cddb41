"""Fit one group: the wage equation, the budgets, then the choices."""

from dataclasses import dataclass, replace

import numpy as np

from eti_panel.engine.partitions import Partition, Store
from eti_panel.engine.workers import Workers
from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.labor_supply.job_choice import TASTES, JobChoice
from eti_panel.estimators.labor_supply.newton import Maximum
from eti_panel.estimators.labor_supply.terms import Basis
from eti_panel.methods.labor_supply.budgets import Choices, prepare_budgets
from eti_panel.methods.labor_supply.design import Design
from eti_panel.methods.labor_supply.fitted import Fitted
from eti_panel.methods.labor_supply.likelihood import likelihood, sampling_error
from eti_panel.methods.labor_supply.sample import Sample
from eti_panel.methods.labor_supply.wages import WageFit, fit_wages


class Unfit(EstimationError):
    """The search found no maximum that pins down the preferences. This is a result, with or without `by`."""


@dataclass(frozen=True)
class Data:
    design: Design
    wages: WageFit | None
    pieces: list[Partition]
    choices: Choices

    @property
    def rows(self) -> int:
        return int(self.choices.persons.sum())

    @property
    def idle(self) -> int:
        return int(self.choices.persons[self.design.hours == 0].sum())


@dataclass(frozen=True)
class Fit:
    data: Data
    fitted: Fitted
    maximum: Maximum
    covariance: Floats
    """Of the wage equation's parameters, followed by the choice model's."""

    @property
    def log_likelihood(self) -> float:
        return self.maximum.likelihood.value

    def axes(self) -> Floats:
        """Steps in the parameters of wage offers and choices whose outer products add up to their covariance."""
        equation, size = self.fitted.design.equation, len(self.covariance)
        used = np.array([*(equation.offer if equation else ()), *range(size - self.fitted.model.size, size)])
        used = used[np.diag(self.covariance)[used] > 0]
        errors = np.sqrt(np.diag(self.covariance)[used])
        variances, directions = np.linalg.eigh(self.covariance[np.ix_(used, used)] / np.outer(errors, errors))
        steps = np.zeros((len(used), size))
        steps[:, used] = (directions * np.sqrt(np.maximum(variances, 0))).T * errors
        return steps


def prepare(design: Design, sample: Sample, workers: Workers, store: Store) -> Data:
    wages = None if design.spec.wage_terms is None else fit_wages(design, sample.pieces, workers)
    design = replace(design, equation=wages.equation if wages else None)
    return Data(design, wages, *prepare_budgets(design, sample.pieces, workers, store))


def fit_model(data: Data, workers: Workers) -> Fit:
    design, model = data.design, _model(data)
    # Weights with a mean of 1 keep the likelihood, and so the tests for flatness, on the scale of a count.
    scale = data.rows / data.choices.weights.sum()
    maximum = model.fit(lambda point: likelihood(design, model, data.pieces, workers, point).times(scale))
    if not maximum.converged:
        raise Unfit("the fit did not converge from any of its starting values. Try fewer terms or a coarser `grid`")
    if not maximum.identified(np.eye(model.size)[:TASTES]).all():
        raise Unfit("the utility of consumption and leisure is not identified: the likelihood is flat at its top")
    error = sampling_error(design, model, maximum, scale, data.pieces, workers)
    return Fit(data, Fitted(design, model, maximum.point, error.shifts), maximum, error.covariance)


def _model(data: Data) -> JobChoice:
    spec, hours, choices = data.design.spec, data.design.hours, data.choices
    if data.rows == 0:
        raise EstimationError("nobody's observed hours give more than `subsistence`. Is it in the register's money?")
    if np.count_nonzero(choices.persons) < 3:
        raise EstimationError(f"observed hours fall on fewer than three points of `grid`. Is '{spec.hours}' weekly?")
    total = choices.weights.sum()
    return JobChoice(
        hours,
        spec.time_endowment,
        np.array(spec.peaks, float),
        choices.log_surplus / total,
        float(choices.weights @ hours / total),
        Basis.of(choices.tastes),
        Basis.of(choices.opportunities) if data.idle else None,
    )
