import numpy as np
import pytest
from scipy import stats

from eti_panel.estimators.iv.absorb import CrossWeights, absorb
from eti_panel.estimators.iv.bunchers import WIDTH, kink_bias
from eti_panel.estimators.iv.implications import Tail, implications
from eti_panel.estimators.iv.probit import inverse_mills, newton_terms
from eti_panel.estimators.iv.student import critical_t, f_tail
from eti_panel.estimators.iv.variance import Meat


@pytest.mark.parametrize("degrees", [1, 2, 3, 4, 7, 26, 299, 300, 301, 5000, 10**8])
def test_the_critical_t_equals_scipys(degrees):
    assert critical_t(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-11)


@pytest.mark.parametrize("levels", [30, 300])
def test_fixed_effects_that_form_one_long_chain_and_an_island_are_absorbed(levels):
    """The worst case for an iterative solution: each level of one effect meets only two of the other."""
    rng = np.random.default_rng(levels)
    first = np.repeat(np.arange(levels), 6)
    second = levels + np.where(first < 5, first, np.minimum(first + np.tile([0, 1], 3 * levels), levels - 1))
    dummies = np.eye(2 * levels)[first] + np.eye(2 * levels)[second]
    weights, values = rng.lognormal(0, 2, len(first)), rng.normal(size=(len(first), 2)) + first[:, None] / 50
    cross = CrossWeights.of(weights @ dummies, first, second, weights)
    gram, effects = absorb(values.T * weights @ values, dummies.T * weights @ values, cross)
    root = np.sqrt(weights)[:, None]
    left = values - dummies @ np.linalg.lstsq(dummies * root, values * root, rcond=1e-10)[0]
    np.testing.assert_allclose(values - dummies @ effects, left, atol=1e-7)
    np.testing.assert_allclose(gram, left.T * weights @ left, rtol=1e-9)
    assert cross.rank() == 2 * levels - 6


def test_a_repair_is_positive_and_does_not_depend_on_the_variables_units():
    parts = {(0,): np.array([[2, 1], [1, 3.0]]), (1,): np.eye(2), (0, 1): np.array([[4, 0], [0, 1.0]])}
    change = np.array([[1e6, 0], [3, 1e-4]])
    meat = Meat.of(parts, 100, 1, 5)
    changed = Meat.of({key: change @ own @ change.T for key, own in parts.items()}, 100, 1, 5)
    assert np.linalg.eigvalsh(meat.positive()).min() > 0
    np.testing.assert_allclose(changed.positive(), change @ meat.positive() @ change.T, rtol=1e-6)
    variances, repaired = meat.variances()
    assert repaired and variances[0] > 0 and variances[1] == 3


def tail(incomes, rate):
    sums = np.array([np.ones(len(incomes)), incomes, incomes * rate])
    return Tail(len(incomes), sums.sum(axis=1), sums[:2] @ sums[:2].T)


def test_implications_give_the_published_figures():
    """Burns and Ziliak's 82% and 55%; Saez, Slemrod and Giertz's 38 cents at a rate of 42.5%."""
    top = tail(np.array([2.0, 4.0] * 500), 0.425)
    rates = [implications(top, e, 0.1).revenue_maximizing_rate.estimate for e in (0.15, 0.55)]
    assert rates == pytest.approx([0.82, 0.55], abs=0.005)
    assert implications(top, 0.25, 0.1).marginal_excess_burden.estimate == pytest.approx(0.38, abs=0.005)
    wide = implications(top, 0.5, 1)
    assert wide.revenue_maximizing_rate.high == 1 and wide.marginal_excess_burden.high == np.inf


def test_the_intervals_of_the_implications_cover():
    rng, covered = np.random.default_rng(0), np.zeros(2)
    for _ in range(1000):
        found = implications(tail(1 + rng.pareto(4, 1000), 0.3), rng.normal(0.3, 0.01), 1.96 * 0.01)
        pairs = (found.pareto, 4), (found.revenue_maximizing_rate, 1 / (1 + 4 * 0.3))
        covered += [own.low < truth < own.high for own, truth in pairs]
    assert covered / 1000 == pytest.approx([0.95, 0.95], abs=0.025)


def test_the_probit_stays_finite_far_into_both_tails():
    index = np.array([-1000, -30, -3, 0, 3, 30, 1000.0])
    expected = np.exp(stats.norm.logpdf(index) - stats.norm.logcdf(index))
    np.testing.assert_allclose(inverse_mills(index), expected, rtol=1e-9, atol=1e-150)
    curvature, step = newton_terms(index, np.ones(len(index)))
    assert (curvature > 0).all() and np.isfinite(step).all()


@pytest.mark.parametrize("denominator", [1, 2, 7, 29, 1000, 10**7])
@pytest.mark.parametrize("numerator", [1, 2, 6, 45])
def test_the_tail_of_f_equals_scipy(numerator, denominator):
    statistics = [0, 1e-9, 0.3, 0.99, 1, 1.1, 2.5, 3.1, 9, 30, np.inf]
    found = [f_tail(statistic, numerator, denominator) for statistic in statistics]
    assert found == pytest.approx(stats.f.sf(statistics, numerator, denominator), rel=1e-6)


def test_the_bias_from_bunchers_is_the_mistake_in_their_rates():
    rng, gap, elasticity = np.random.default_rng(0), 0.2, 0.3
    potential = rng.uniform(0, 2, 400_000)
    chosen = np.minimum(potential, np.maximum(1.013, potential - elasticity * gap))
    seen = chosen + rng.normal(0, 0.001, len(chosen))
    given, faced = -gap * (seen > 1.013), (chosen - potential) / elasticity
    influence = np.where(seen > 1.013, 1.0, -1.0) / len(seen)
    bins = (seen / WIDTH).clip(0).astype(int)
    sums = np.array([np.bincount(bins, series) for series in (np.ones(len(seen)),) * 2 + (given, influence)])
    found = kink_bias(sums[:, None])
    assert found.share == pytest.approx(influence @ (given - faced), rel=0.1) and found.t > 10
