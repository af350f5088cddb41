import numpy as np
import polars as pl
import pytest

from eti_panel.estimators.labor_supply.logit import contributions, probabilities
from eti_panel.estimators.labor_supply.newton import Likelihood, maximize
from tests.support import outside


def linear_logit(features, chosen):
    def evaluate(point):
        logit = contributions(np.tensordot(point, features, 1), chosen, features, np.zeros((0, features.shape[1])))
        return Likelihood(logit.log_likelihood.sum(), logit.score.sum(axis=1), logit.hessian.sum(axis=2))

    return evaluate


def test_heating_choices_match_r_survival():
    choices = pl.read_csv(outside("data/choice/heating_long.csv"))
    reference = pl.read_csv(outside("data/choice/heating_clogit_reference.csv"))
    features = np.array([choices[term].to_numpy().reshape(-1, 1, 5).T for term in reference["term"]])
    chosen = choices["chosen"].to_numpy().reshape(-1, 5).argmax(axis=1)
    maximum = maximize(linear_logit(features, chosen), np.zeros(2))
    assert maximum.converged
    np.testing.assert_allclose(maximum.point, reference["coef"], rtol=1e-6)
    np.testing.assert_allclose(np.sqrt(np.diag(maximum.covariance())), reference["se"], rtol=1e-6)
    assert maximum.likelihood.value == pytest.approx(reference["loglik"][0], abs=1e-6)


@pytest.mark.parametrize("level", [-1000.0, 1000.0])
def test_huge_utilities_give_a_finite_likelihood(level):
    utility = level + np.array([0.0, 1.0, -2000.0])[:, None, None] * np.ones((3, 2, 2))
    logit = contributions(utility, np.array([1, 2]), utility[None], np.zeros((0, 3)))
    np.testing.assert_allclose(logit.log_likelihood, np.array([1, -2000]) - np.log(1 + np.e))
    np.testing.assert_allclose(probabilities(utility)[:, 0, 0], np.array([1, np.e, 0]) / (1 + np.e))


def test_a_perfect_predictor_is_not_identified_and_the_rest_is():
    rng = np.random.default_rng(1)
    features = rng.normal(size=(2, 3, 1, 400))
    chosen = (features[0, :, 0] + rng.gumbel(size=(3, 400))).argmax(axis=0)
    features[1] = ((np.arange(3)[:, None] == chosen) & (np.arange(400) < 30))[:, None]
    maximum = maximize(linear_logit(features, chosen), np.zeros(2))
    assert maximum.identified(np.eye(2)).tolist() == [True, False]


def test_a_likelihood_without_a_top_does_not_converge():
    assert not maximize(lambda x: Likelihood(np.log(x[0]), 1 / x, -np.eye(1) / 4), np.ones(1)).converged


def test_a_saddle_is_not_a_maximum():
    bend = np.diag([-1.0, 1.0])
    assert not maximize(lambda x: Likelihood(x @ bend @ x / 2, bend @ x, bend), np.array([1.0, 0.0])).converged
