"""The steps that work on many schedules at once, against the choice model and against the whole model."""

import numpy as np
import pytest

from eti_panel.estimators.behavior import choice_rule, choose
from eti_panel.estimators.brackets import Brackets, BracketTable
from eti_panel.estimators.indirect.ends import ceiling_of, coarse_counts, floor_of
from eti_panel.estimators.indirect.potentials import Potentials
from eti_panel.estimators.indirect.schedules import Schedules


@pytest.mark.parametrize("elasticity", [0.05, 0.4, 1.5])
def test_potentials_invert_the_choice_under_any_schedule(elasticity):
    rng, schedules = np.random.default_rng(0), []
    for size in rng.integers(1, 7, 40):
        lower = np.sort(rng.uniform(0.5, 4, size))
        lower[0] *= rng.choice([-1, 0, 1])
        schedules.append(Brackets(lower, rng.uniform(-0.2, 0.7, size), rng.choice([0, 0, 0.05, -0.05], size)))
    nodes = rng.uniform(-1, 2, (len(schedules), 50))
    potentials = Potentials(Schedules.of(BracketTable.of(schedules)), nodes).at(elasticity).ravel()
    rules, codes = [choice_rule(each, elasticity) for each in schedules], np.arange(len(schedules)).repeat(50)
    assert (np.log(choose(rules, codes, potentials - 1e-6)) <= nodes.ravel()).all()
    assert (np.log(choose(rules, codes, potentials + 1e-6)) > nodes.ravel()).all()


def ends(log_income):
    (counts,) = coarse_counts(np.zeros(len(log_income), int), log_income)
    return floor_of(counts), ceiling_of(counts)


def test_ends_are_found_through_stragglers():
    rng = np.random.default_rng(0)
    incomes = rng.normal(10, 0.6, 50_000)
    floor, ceiling = ends(incomes[((incomes > 9.503) & (incomes < 10.707)) | (rng.random(len(incomes)) < 0.002)])
    assert 9.503 <= floor < 9.53 and 10.68 < ceiling <= 10.707


@pytest.mark.parametrize(("rate", "lump_sum"), [(0.6, 0), (0.0, 0), (0.3, 6000)], ids=["kink", "falling", "notch"])
def test_bunching_and_holes_are_no_ends(rate, lump_sum):
    rng = np.random.default_rng(0)
    rule = choice_rule(Brackets(np.array([0, 40_000.0]), np.array([0.3, rate]), np.array([0.0, lump_sum])), 0.8)
    incomes = np.log(choose([rule], np.zeros(200_000, int), rng.normal(10.5, 0.6, 200_000)))
    assert ends(incomes + rng.normal(0, 0.02, len(incomes))) == (-np.inf, np.inf)
