"""The model's statistics against brute force: a fine grid of potential incomes, sent through the choice model."""

import numpy as np
import pytest
from scipy.optimize import brentq

from eti_panel.estimators.behavior import choice_rule, choose
from eti_panel.estimators.brackets import Brackets, BracketTable
from eti_panel.estimators.indirect.design import Cells, design_of
from eti_panel.estimators.indirect.model import Model, Point
from eti_panel.estimators.indirect.schedules import Schedules
from eti_panel.estimators.indirect.statistics import FROM_TERMS, NAMES, Observed, features, level_terms, pair_terms

MEANS = np.array([10.0, 10.05, 10.2])
LOWER = np.array([0.0, 15_000.0, 24_000.0, 40_000.0])
CONVEX = [0.1, 0.25, 0.3, 0.55], [0, 0, 0, 0]
NOT_CONVEX = [-0.1, 0.45, 0.2, 0.5], [0, 0, 0, 0]
NOTCHES = [0.1, 0.1, 0.3, 0.3], [0, 400, 0, -500]
Z = np.linspace(-7, 7, 70_001)
MASS = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()


def model_of(schedule, process, least, most):
    rate, lump = np.array(schedule, float)
    schedules = [Brackets(LOWER * growth, rate * scale, lump) for growth, scale in ((1, 1), (1.1, 0.9), (1.15, 1.2))]
    n, same = np.full(3, 1e6), np.ones(3)
    sums = n * MEANS, n * (MEANS**2 + 0.25), least * same, most * same
    design = design_of(Cells(np.arange(3), np.zeros(3, int), n, n, n, *sums), Schedules.of(BracketTable.of(schedules)))
    weight = np.array([[1.0, 1, 1], [1, 1, 0], [1, 0, 0]])
    return Model(design, Observed(np.zeros(len(NAMES)), weight, np.zeros(len(NAMES), int)), process)


def features_on_grid(design, cell, point, mean, errors):
    """The features' expectation over the noise at each Z, and zero outside the sample."""
    table = design.schedules
    rule = choice_rule(Brackets(table.lower[cell], table.rate[cell], table.lump_sum[cell]), point.elasticity)
    chosen = np.log(choose([rule], np.zeros(len(Z), int), mean + point.sd * Z))
    if not errors.any():
        return inside(design, cell, chosen)
    grid = np.arange(4, 16, 0.0005)
    kernel = np.exp(-(errors**2) / 2) / np.exp(-(errors**2) / 2).sum()
    return np.array([np.interp(chosen, grid, np.convolve(own, kernel, "same")) for own in inside(design, cell, grid)])


def inside(design, cell, log_income):
    kept = (log_income >= design.floor[cell]) & (log_income <= design.ceiling[cell])
    return features(design, np.full(len(log_income), cell), log_income) * kept


def brute_force(design, point, correlations):
    errors = np.linspace(-5, 5, 2 * round(5 * point.noise / 0.0005) + 1) if point.noise else np.zeros(1)
    values = []
    for cell in range(3):
        mean = brentq(lambda own, c=cell: features_on_grid(design, c, point, own, errors)[1] @ MASS, 9, 11, xtol=1e-6)
        values.append(features_on_grid(design, cell, point, mean, errors))
    terms = [np.mean([level_terms(own @ MASS / (own[0] @ MASS)) for own in values], axis=0)]
    binned = [(own * MASS)[:, 1:].reshape(len(own), -1, 50).sum(axis=2) for own in values]
    a = Z[1:].reshape(-1, 50).mean(axis=1)
    for lag, r in enumerate(correlations, start=1):
        copula = np.exp(-(r * r * (a[:, None] ** 2 + a**2) - 2 * r * a[:, None] * a) / (2 * (1 - r * r)))
        products = np.array([binned[t] @ copula @ binned[t + lag].T for t in range(3 - lag)])
        terms.append(pair_terms(lambda i, j, p=products: p[:, i, j] / p[:, 0, 0], lag).mean(axis=1))
    return FROM_TERMS @ np.concatenate(terms)


@pytest.mark.parametrize(
    ("schedule", "process", "point", "correlations", "least", "most"),
    [
        (CONVEX, "ar1", Point(0.6, 0.6, 0.25, 0.6), (0.7, 0.52), 0, 20),
        (CONVEX, "ar1", Point(0.3, 0.6, 0.9, 0.8), (0.98, 0.964), 0, 20),
        (NOT_CONVEX, "ma1", Point(0.4, 0.5, 0.5, 0.4), (0.7, 0.5), 0, 20),
        (NOTCHES, "ar1", Point(0.3, 0.5, 0.0, -0.3), (-0.3, 0.09), 0, 20),
        (CONVEX, "ar1", Point(0.5, 0.6, 0.5, 0.5), (0.75, 0.625), 9.6, 11),
        (NOT_CONVEX, "ar1", Point(0.5, 0.6, 0.5, 0.5, noise=0.03), (0.75, 0.625), 9.5, 20),
    ],
    ids=["convex", "persistent", "not convex", "notches", "floor and ceiling", "noise and floor"],
)
def test_statistics_match_brute_force(schedule, process, point, correlations, least, most):
    model = model_of(schedule, process, least, most)
    assert np.isfinite(model.design.floor).all() == (least > 0)
    # A step of the grid holds up to 1e-4 of the people, and the first two statistics are about 12 times a share.
    scale = np.array([12, 12] + [1] * (len(NAMES) - 2))
    expected = brute_force(model.design, point, correlations)
    assert model.statistics(point) / scale == pytest.approx(expected / scale, rel=1e-3, abs=2e-4)
