import numpy as np
import pytest
from sklearn.linear_model import Lasso, LassoLars

from eti_panel.estimators.budget_set.debias import CrossFit
from eti_panel.estimators.budget_set.lasso import lasso_path

ROWS, FOLDS = 1500, 3
FOLD = np.arange(ROWS) % FOLDS


def regressors(rng):
    """A constant, a covariate and eight collinear terms."""
    x, z, covariate = rng.normal(size=(3, ROWS))
    x += 0.5 * covariate
    return np.column_stack([np.ones(ROWS), covariate, x, x**2, x**3, z, z * x, 100 * z**2, z + 0.1 * x**4, z * x**2])


def by_fold(rows, weight):
    return np.array([np.tensordot(weight * (fold == FOLD), rows, 1) for fold in range(FOLDS)])


def cross_fit(x, weight):
    return CrossFit(by_fold(x[:, :, None] * x[:, None], weight), by_fold(np.ones(ROWS), weight), 2)


@pytest.mark.parametrize("seed", range(4))
def test_the_lasso_from_a_gram_matrix_is_scikit_learns_on_rows(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, (400, 1)) ** np.arange(1, 8) + 0.02 * rng.normal(size=(400, 7))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = x @ rng.normal(size=7) + rng.normal(size=400)
    penalties = np.geomspace(3, 1e-4, 8)
    expected = [LassoLars(alpha=penalty, fit_intercept=False).fit(x, y).coef_ for penalty in penalties]
    assert lasso_path(x.T @ x / 400, x.T @ y / 400, penalties) == pytest.approx(np.array(expected), abs=1e-7)


def test_each_folds_weighted_regression_is_scikit_learns_on_the_other_folds_rows():
    rng = np.random.default_rng(0)
    x, weight = regressors(rng), rng.uniform(0.5, 2, ROWS)
    y = 3 + x[:, 1] + 2 * x[:, 2] - x[:, 6] + 3 * rng.normal(size=ROWS)
    found, penalty = cross_fit(x, weight).fit(by_fold(x * y[:, None], weight), np.arange(8))
    for fold in range(FOLDS):
        root = np.sqrt(weight / weight[fold != FOLD].mean())[fold != FOLD, None]
        rows = np.column_stack([x, y])[fold != FOLD] * root
        on_covariates = np.linalg.lstsq(rows[:, :2], rows[:, 2:])[0]
        net = rows[:, 2:] - rows[:, :2] @ on_covariates
        scale = np.sqrt((net[:, :-1] ** 2).mean(axis=0))
        terms = Lasso(penalty, fit_intercept=False, tol=1e-12).fit(net[:, :-1] / scale, net[:, -1]).coef_ / scale
        assert found[fold] == pytest.approx([*on_covariates @ [*-terms, 1], *terms], abs=1e-6)
    assert 2 <= np.count_nonzero(found[0, 2:]) < 8


def test_the_correction_for_a_mean_derivative_is_the_normal_score():
    """Integration by parts gives E[f'(x)] = E[x f(x)] for a standard normal x."""
    x = np.random.default_rng(1).normal(size=ROWS)
    terms = np.column_stack([np.ones(ROWS), np.arange(ROWS) % 2, x, x**2, x**3])
    derivatives = np.column_stack([0 * x, 0 * x, 1 + 0 * x, 2 * x, 3 * x**2])
    found, _ = cross_fit(terms, np.ones(ROWS)).fit(by_fold(derivatives, np.ones(ROWS)), np.arange(3))
    assert np.mean(((terms * found[FOLD]).sum(axis=1) - x) ** 2) < 0.02


def test_post_lasso_is_least_squares_on_the_selected_terms():
    rng = np.random.default_rng(2)
    x, weight = regressors(rng), np.ones(ROWS)
    y = 2 * x[:, 2] - x[:, 6] + rng.normal(size=ROWS)
    found = cross_fit(x, weight).post_lasso(by_fold(x * y[:, None], weight), np.arange(8), 0.3)
    assert np.flatnonzero(found).tolist() == [0, 4]
    assert found[[0, 4]] == pytest.approx(np.linalg.lstsq(x[:, [0, 1, 2, 6]], y)[0][2:])


def test_an_effect_is_identified_only_along_the_variation_observed():
    x, weight = regressors(np.random.default_rng(3))[:, :4], np.ones(ROWS)
    x[:, 3] = 2 * x[:, 2] + x[:, 1]
    fit = cross_fit(x, weight)
    along, across = (by_fold(np.tile(direction, (ROWS, 1)), weight) for direction in ([0, 0, 1, 2], [0, 0, 1, 0]))
    assert fit.identifies(along, np.arange(2))
    assert not fit.identifies(across, np.arange(2))
