import numpy as np
import pytest
from scipy import stats

from eti_panel.estimators.behavior import choice_rule, choose
from eti_panel.estimators.brackets import Brackets, BracketTable
from eti_panel.estimators.placebo import Response, placebo_errors


def table_of(lower, rate, smooth=False):
    return BracketTable(lower, rate, 0 * rate, np.full(rate.shape, smooth), {})


def response(lower, rate, elasticity=0.4, blur=0.01):
    return Response.of(table_of(np.array([lower], float), np.array([rate], float)), elasticity, blur)


@pytest.mark.parametrize("blur", [0, 0.03])
def test_adding_undoes_removing_under_any_rates(blur):
    rng = np.random.default_rng(0)
    lower = np.sort(np.exp(rng.normal(10, 0.1, (200, 6))))
    lower[::2, 0], lower[::3, 4:] = 0, np.inf
    laws = Response.of(table_of(lower, rng.uniform(-0.4, 1.2, lower.shape), rng.random(lower.shape) < 0.3), 0.8, blur)
    codes, log_income = np.arange(200).repeat(100), np.tile(np.linspace(8, 12, 100), 200)
    potential = laws.removed(codes, log_income)
    assert laws.added(codes, potential) == pytest.approx(log_income, abs=1e-9)
    assert np.diff(potential.reshape(200, 100)).min() >= 0.25 * 4 / 99 - 1e-9


def test_away_from_kinks_the_response_is_that_of_the_bracket():
    law = response([-100, 0, 10_000, 50_000, np.inf], [0.9, 0.1, 0.5, 0.3, 0])
    log_income = np.log([3_000, 20_000, 200_000])
    expected = log_income - 0.4 * np.log([0.9, 0.5, 0.7])
    assert law.removed(np.zeros(3, int), log_income) == pytest.approx(expected)


def test_without_blur_the_incomes_are_the_optimal_choices():
    lower, rate = np.array([10_000.0, 30_000]), np.array([0.2, 0.6])
    potential, codes = np.linspace(8, 12, 1000), np.zeros(1000, int)
    chosen = choose([choice_rule(Brackets(lower, rate, np.zeros(2)), 0.4)], codes, potential)
    assert response(lower, rate, blur=0).added(codes, potential) == pytest.approx(np.log(chosen), abs=1e-4)


def test_the_steps_of_a_gradual_rise_make_no_bunches():
    lower, rate = np.exp(10 + 0.05 * np.arange(20.0))[None], 0.01 * np.arange(1, 21.0)[None]
    law = Response.of(table_of(lower, rate, smooth=True), 0.5, 0)
    incomes = law.added(np.zeros(1000, int), np.linspace(10.1, 10.9, 1000))
    assert np.diff(incomes).min() > 0.95 * np.diff(incomes).max()


def test_bunchers_are_spread_by_the_blur():
    law = response([0, 10_000], [0, 0.9], elasticity=100, blur=0.02)
    bunchers = law.added(np.zeros(10_000, int), np.log(10_000) + np.linspace(0, 100 * np.log(10), 10_000))
    assert bunchers.std() == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize(("se", "unit"), [(0.05, 0.14**0.5 / 3**0.5), (1.0, 1.0)])
def test_the_interval_is_as_wide_as_the_misses_or_the_standard_error(se, unit):
    found = placebo_errors(np.array([0.1, -0.2, 0.3]), np.array([0.1, 0.2, 5]), 0.3, se)
    assert (found.bias, found.spread, found.ratio) == pytest.approx((0.0667, 0.2517, 1.0801), abs=1e-4)
    assert found.ci == pytest.approx(stats.t.interval(0.95, 3, 0.3, unit))
