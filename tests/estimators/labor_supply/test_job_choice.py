import numpy as np
import pytest
from scipy.integrate import quad

from eti_panel.estimators.labor_supply.box_cox import box_cox, box_cox_derivatives
from eti_panel.estimators.labor_supply.common_draws import common_draws
from eti_panel.estimators.labor_supply.job_choice import JobChoice, log_surplus
from eti_panel.estimators.labor_supply.terms import Basis, Moments

HOURS = np.array([0, 10, 20, 37.5, 50])


def finite_differences(function, point, step=1e-5):
    return np.array(
        [(function(point + move) - function(point - move)) / (2 * step) for move in step * np.eye(len(point))]
    )


@pytest.mark.parametrize("exponents", [(0.7, -2.0), (0.0, 2e-4), (-0.5, 1.3)])
@pytest.mark.parametrize("everyone_works", [False, True])
def test_gradient_and_hessian_match_finite_differences(exponents, everyone_works):
    rng = np.random.default_rng(0)
    terms, weights = rng.normal(size=(2, 40)), rng.uniform(0.5, 2, 40)
    basis = Basis.of(Moments.of(terms, weights))
    model = JobChoice(HOURS, 80, np.array([20, 37.5]), 0.3, 30, basis, None if everyone_works else basis)
    surplus = rng.lognormal(size=(5, 4, 40))
    surplus[:2, 0] = -1
    people = model.choosers(log_surplus(surplus, HOURS > 0), terms, terms)
    chosen, point = rng.integers(everyone_works, 5, 40), rng.normal(0, 0.5, model.size)
    point[1:3] = exponents

    def likelihood(at):
        return model.scores(at, people, chosen, weights, np.zeros((0, 4, 40))).likelihood

    here = likelihood(point)
    plain = model.probabilities(point, people)[chosen, :, np.arange(40)].mean(axis=1)
    assert here.value == pytest.approx(np.log(plain) @ weights)
    np.testing.assert_allclose(here.gradient, finite_differences(lambda at: likelihood(at).value, point), atol=1e-6)
    np.testing.assert_allclose(here.hessian, finite_differences(lambda at: likelihood(at).gradient, point), atol=1e-5)


@pytest.mark.parametrize("exponent", [0, 1e-9, -9e-4, 1.1e-3, 0.8, -2.4])
@pytest.mark.parametrize("log_x", [-6.0, 0.3, 4.0])
def test_box_cox_is_accurate_through_the_logarithm(exponent, log_x):
    exact = [quad(lambda t, k=order: t**k * np.exp(exponent * t), 0, log_x)[0] for order in range(3)]
    np.testing.assert_allclose(box_cox_derivatives(np.array([log_x]), exponent)[:, 0], exact, rtol=1e-7)
    assert box_cox(np.array([log_x]), exponent)[0] == pytest.approx(exact[0])


def test_alternatives_below_subsistence_close_but_one_job_stays_open():
    surplus = np.array([[-5.0, -9], [0, -3], [np.e, -4]])[:, None]
    logs = log_surplus(surplus, np.array([False, True, True]))[:, 0]
    np.testing.assert_allclose(logs, [[np.nan, np.nan], [np.nan, 0], [1, np.nan]])


def test_a_basis_drops_constant_and_collinear_terms_in_any_unit():
    year = np.random.default_rng(0).integers(1940, 1980, 500).astype(float)
    terms = np.array([year, np.full(500, 0.1), year**2, 1e6 * (2004 - year)])
    moments = Moments.of(terms[:, :7], np.ones(7)) + Moments.of(terms[:, 7:], np.ones(493))
    basis = Basis.of(moments)
    assert basis.kept.tolist() == [True, False, True, False]
    np.testing.assert_allclose(basis.at(terms) @ basis.at(terms).T / 500, np.eye(3), atol=1e-8)


def test_weighted_outcomes_have_the_distribution_of_a_common_draw():
    before, after = np.array([0.1, 0.0, 0.3, 0.05, 0.55]), np.array([0.02, 0.03, 0.2, 0.05, 0.7])
    even = (np.arange(100_000) + 0.5) / 100_000
    plain = np.zeros((5, 5))
    np.add.at(plain, (np.searchsorted(before.cumsum(), even), np.searchsorted(after.cumsum(), even)), 1e-5)
    uniforms = np.array([even, np.random.default_rng(0).random(100_000)])
    first, second, chance = common_draws(*(np.tile(shares[:, None], 100_000) for shares in (before, after)), uniforms)
    weighted = np.zeros((5, 5))
    np.add.at(weighted, (first, first), 1e-5 * (1 - chance))
    np.add.at(weighted, (first, second), 1e-5 * chance)
    np.testing.assert_allclose(weighted, plain, atol=2e-3)
