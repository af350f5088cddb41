"""Where the estimate is known to be far off, it must say so."""

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr

from eti_panel.estimators.behavior import choice_rule, choose
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax
from tests.methods.indirect.support import fit, warns, z_score

YEARS = range(2000, 2004)


def standard_normals(persons):
    rng = np.random.default_rng(0)
    return 0.8 * rng.normal(size=(persons, 1)) + 0.6 * rng.normal(size=(persons, len(YEARS)))


def fitted(log_potential, threshold, rate, lump_sum=0.0, responding=1.0, **keys):
    rows = [(year, *own) for year in YEARS for own in ((0.0, 0.3, 0.0), (float(threshold), rate, lump_sum))]
    tax = Tax((Schedule.of(pl.DataFrame(rows, ["year", "lower", "rate", "lump_sum"], orient="row")),))
    person, log_potential = np.arange(log_potential.size) // len(YEARS), log_potential.ravel()
    income = choose([choice_rule(tax.brackets(2000, {}), 0.4)], np.zeros_like(person), log_potential)
    income = np.where(person <= responding * person.max(), income, np.exp(log_potential) * 0.7**0.4)
    return fit(pl.DataFrame({"pid": person, "year": np.resize(YEARS, len(person)), "income": income}), tax, **keys)


def test_a_kink_in_a_pareto_tail_warns_and_the_advice_works():
    normal = standard_normals(100_000)
    # The two parts join where their hazards agree.
    log_potential = 10.5 + np.where(normal < 0.44, 0.55 * normal, 0.242 + np.log(ndtr(-0.44) / ndtr(-normal)) / 2)
    whole, cut = (fitted(log_potential, 200_000, 0.5, **keys) for keys in ({}, {"where": "income > 100000"}))
    assert z_score(whole, 0.4) > 2
    assert warns(whole, "lies in a tail")
    assert abs(z_score(cut, 0.4)) < 3
    assert not warns(cut, "lies in a tail")


@pytest.mark.parametrize("responding", [0.5, 1.0])
def test_people_in_the_dominated_range_of_a_notch_bring_a_warning(responding):
    found = fitted(10.5 + 0.55 * standard_normals(20_000), 40_000, 0.3, 4000.0, responding)
    assert warns(found, "dominated range") == (responding < 1)
