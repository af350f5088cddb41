import numpy as np
import pytest

from eti_panel.estimators.labor_supply.newton import maximize
from eti_panel.estimators.labor_supply.terms import Basis, Moments
from eti_panel.estimators.labor_supply.wages import Earners, Probit, WageEquation, draw_weights, stratified_normals
from tests.estimators.labor_supply.test_job_choice import finite_differences


@pytest.mark.parametrize("selection", [False, True])
def test_the_jacobian_of_the_stacked_equations_matches_finite_differences(selection):
    rng = np.random.default_rng(0)
    selectors, weights, works = rng.normal(size=(3, 80)), rng.uniform(0.5, 2, 80), rng.random(80) < 0.7
    log_wage = np.where(works & (rng.random(80) < 0.9), rng.normal(size=80), np.nan)
    people = Earners(selectors[:2], selectors, works, log_wage, weights)
    terms, wide = (Basis.of(Moments.of(columns, weights)) for columns in (people.terms, selectors))

    def moments(at):
        probit = Probit(wide, at[:4]) if selection else None
        return WageEquation(terms, probit, at[4 * selection : -1], np.exp(at[-1])).moments(people)

    point = rng.normal(0, 0.5, 9 if selection else 4)
    expected = finite_differences(lambda at: moments(at)[0] @ weights, point).T
    np.testing.assert_allclose(moments(point)[1], expected, atol=1e-6)


def test_reweighted_draws_stand_for_another_equation():
    terms = np.zeros((0, 2000))
    drawn = WageEquation(Basis.of(Moments.of(terms, np.ones(2000))), None, np.array([5.0]), 0.3)
    log_wages = 5 + 0.3 * stratified_normals(np.random.default_rng(0).random((30, 2000)), 30)
    weights = draw_weights(log_wages, terms, drawn, drawn.shifted(np.array([0.03, 0.05]))) / 2000
    assert np.sum(weights * log_wages) == pytest.approx(5.03, abs=1e-3)
    assert np.sum(weights * (log_wages - 5.03) ** 2) ** 0.5 == pytest.approx(0.3 * np.exp(0.05), abs=2e-3)


def two_steps(rng, persons=1500, sd=0.3, correlation=0.7):
    """The log of the estimated over the true `sd`, and its standard error, in Heckman's own model."""
    selectors, (shock, other), weights = rng.normal(size=(2, persons)), rng.normal(size=(2, persons)), np.ones(persons)
    works = 0.3 + 0.5 * selectors[0] + selectors[1] + shock > 0
    log_wage = 5 + 0.2 * selectors[0] + sd * (correlation * shock + np.sqrt(1 - correlation**2) * other)
    people = Earners(selectors[:1], selectors, works, np.where(works, log_wage, np.nan), weights)
    terms, wide = (Basis.of(Moments.of(each, weights)) for each in (people.terms, selectors))
    probit = Probit(wide, maximize(lambda at: Probit(wide, at).scores(people)[0], np.zeros(3)).point)
    equation = WageEquation(terms, probit, np.zeros(0), 0.0)
    equation = equation.solved(equation.cross_products(people))
    moments, jacobian = equation.moments(people)
    return np.log(equation.sd / sd), np.linalg.norm(np.linalg.solve(jacobian, moments)[-1])


def test_the_spread_of_offers_and_its_error_are_right_under_strong_selection():
    rng, samples = np.random.default_rng(0), 400
    error, se = np.array([two_steps(rng) for _ in range(samples)]).T
    assert abs(error.mean()) < 3.5 * error.std() / np.sqrt(samples)
    assert se.mean() == pytest.approx(error.std(), rel=3.5 / np.sqrt(2 * samples))
