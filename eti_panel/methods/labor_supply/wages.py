"""Fit the wage equation from sums over people."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eti_panel.engine.partitions import Partition
from eti_panel.engine.workers import Workers
from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.labor_supply.newton import Likelihood, Maximum, maximize
from eti_panel.estimators.labor_supply.terms import Basis, Moments
from eti_panel.estimators.labor_supply.wages import Probit, WageEquation
from eti_panel.methods.labor_supply.design import Design
from eti_panel.methods.labor_supply.totals import Totals


@dataclass(frozen=True)
class WageSample(Totals):
    terms: Moments
    """Over the workers with a plausible wage."""
    selectors: Moments
    """Over everyone."""
    workers: int


@dataclass(frozen=True)
class WageFit:
    equation: WageEquation
    sample: WageSample
    selection: Maximum | None


def fit_wages(design: Design, pieces: Sequence[Partition], workers: Workers) -> WageFit:
    """Where everyone works there is no selection to correct, and the fit is by least squares."""
    sample = workers.total(partial(_describe, design), pieces)
    if sample.terms.rows <= len(sample.terms.mean) + 2:
        raise EstimationError("too few workers have a plausible wage to fit the wage equation")
    probit = maximum = None
    if design.spec.selection_terms and sample.workers < sample.selectors.rows:
        basis, scale = Basis.of(sample.selectors), sample.selectors.rows / sample.selectors.weight
        if not basis.kept[len(sample.terms.mean) :].any():
            raise EstimationError("no selection term varies apart from the wage terms, so selection is not identified")
        maximum = maximize(
            lambda point: workers.total(partial(_probit, design, Probit(basis, point)), pieces).times(scale),
            np.zeros(basis.size),
        )
        if not maximum.converged:
            raise EstimationError("the probit for working did not converge")
        probit = Probit(basis, maximum.point)
    equation = WageEquation(Basis.of(sample.terms), probit, np.zeros(0), 0.0)
    products = workers.total(partial(_cross_products, design, equation), pieces)
    if probit and np.linalg.cond(products[:-2, :-2]) > 1e10:
        raise EstimationError(
            "the selection terms predict working perfectly or not at all, so selection is not identified"
        )
    equation = equation.solved(products)
    if equation.sd < 1e-6:
        raise EstimationError("the wage terms explain the wage exactly. Give `wage` alone, known for everyone")
    return WageFit(equation, sample, maximum)


def _describe(design: Design, piece: Partition) -> WageSample:
    people = design.earners(piece.read())
    paid = Moments.of(people.terms[:, people.paid], people.weights[people.paid])
    return WageSample(paid, Moments.of(people.selectors, people.weights), int(people.works.sum()))


def _probit(design: Design, probit: Probit, piece: Partition) -> Likelihood:
    return probit.scores(design.earners(piece.read()))[0]


def _cross_products(design: Design, equation: WageEquation, piece: Partition) -> Floats:
    return equation.cross_products(design.earners(piece.read()))
