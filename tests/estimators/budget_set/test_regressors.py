from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from eti_panel.estimators.budget_set.budgets import Budgets
from eti_panel.estimators.budget_set.distributions import Distributions
from eti_panel.estimators.budget_set.series import People, Series, Size

KINKS = np.array([0.7, 1.2])
SLOPES = np.array([0.8, 0.6, 0.45])
NONLABOR = 0.3
INCOMES = np.random.default_rng(0).lognormal(0, 0.5, 900)
GROUPS = [np.sort(INCOMES)[group] for group in (slice(None), slice(300), slice(600, None))]
DISTRIBUTIONS = Distributions.of(INCOMES, np.ones(900), 3)


def budget(kinks=KINKS, slopes=SLOPES, top=8.0):
    knots = np.array([[0, *kinks, top]])
    net = np.append(0, np.cumsum(np.diff(knots) * slopes))[None]
    return Budgets.through(knots, net, net)


def virtual_incomes(kinks=KINKS, slopes=SLOPES):
    return NONLABOR + np.append(0, np.cumsum(-np.diff(slopes) * kinks))


def person(productivity=1.0, control=0.0):
    return People(np.array([0]), np.array([productivity]), np.array([NONLABOR]), np.array([control]))


def nu(incomes, kink):
    return np.mean((incomes < kink) * (incomes - kink))


def lam(incomes, kink):
    return np.mean((incomes > kink) * (incomes - kink))


def test_theorem_1s_two_expressions_agree_with_each_other_and_with_simulated_choices():
    """People maximize a utility with three dimensions of taste, and income effects, by brute force."""
    rng = np.random.default_rng(1)
    ability, curvature, disutility = rng.uniform([0.6, 0.2, 1.5], [2.0, 0.8, 4.0], (2000, 3)).T[:, :, None]
    grid = np.arange(0, 801) * 0.005
    effort = ability * (grid / ability) ** (1 + disutility) / (1 + disutility)

    def choices(consumption):
        return grid[(consumption ** (1 - curvature) / (1 - curvature) - effort).argmax(axis=1)]

    lines = virtual_incomes()[:, None] + SLOPES[:, None] * grid
    chosen, linear = choices(lines.min(axis=0)), [choices(line) for line in lines]
    first = linear[-1].mean() + sum(nu(linear[j], kink) - nu(linear[j + 1], kink) for j, kink in enumerate(KINKS))
    second = linear[0].mean() + sum(lam(linear[j + 1], kink) - lam(linear[j], kink) for j, kink in enumerate(KINKS))
    # Our form: each segment adds the integral of 1 - F over it.
    edges = np.array([0, *KINKS, np.inf])
    ours = sum(np.diff(Distributions.of(y, np.ones(len(y)), 2).at(edges)[1][0])[j] for j, y in enumerate(linear))

    assert all(np.isclose(chosen, kink).mean() > 0.03 for kink in KINKS)
    assert min(abs(choices.mean() - chosen.mean()) for choices in linear) > 0.01
    assert [first, second, ours] == pytest.approx(3 * [chosen.mean()], rel=1e-12)


def test_the_distributions_are_everyones_and_those_of_the_lowest_and_highest_third():
    kinks = np.array([0, 0.3, 1.0, 1.7, 50])
    expected = [[nu(group, kink) for kink in kinks] for group in GROUPS]
    assert DISTRIBUTIONS.at(kinks)[1] - kinks == pytest.approx(np.array(expected), abs=1e-12)


def test_weights_count_as_repeated_incomes():
    weight, points = np.arange(900) % 3 + 1, np.linspace(0, 3, 20)
    weighted, repeated = (
        Distributions.of(INCOMES, weight, 5),
        Distributions.of(INCOMES.repeat(weight), np.ones(1800), 5),
    )
    assert np.array(weighted.at(points)) == pytest.approx(np.array(repeated.at(points)))


@pytest.mark.parametrize("productivity", [1.0, 1.3])
def test_the_regressors_are_the_papers(productivity):
    series = Series(DISTRIBUTIONS, 4, (0.5, 0.2), has_control=True)
    values = series.income(budget(), person(productivity, control=-0.4))[:, 0]
    for (kernel, a, b, c), value in zip(series.terms, values, strict=True):
        r = (productivity * SLOPES - 0.5) ** a * (virtual_incomes() - 0.2) ** b * (-0.4) ** c
        nus = [nu(GROUPS[kernel + 1], kink) - nu(GROUPS[0], kink) for kink in KINKS / productivity]
        expected = r[-1] * (GROUPS[kernel + 1].mean() - GROUPS[0].mean()) - np.diff(r) @ nus
        assert value == pytest.approx(productivity * expected, abs=1e-12)


def test_a_linear_series_has_the_papers_count_of_regressors():
    assert len(Series(DISTRIBUTIONS, 4, (0, 0)).within(Size(1))) + 1 == 2 * 3 - 1


def test_derivatives_match_shifted_budgets_also_when_not_convex():
    series, slopes, step = Series(DISTRIBUTIONS, 3, (0.5, 0.2), True, True), np.array([0.5, 0.8, 0.45]), 1e-6
    someone = person(1.2, 0.3)
    values = series.income(budget(slopes=slopes), someone)
    shifted = {
        "slope": series.income(budget(slopes=slopes + step / 1.2), someone),
        "virtual": series.income(budget(slopes=slopes), replace(someone, nonlabor=someone.nonlabor + step)),
        "control": series.income(budget(slopes=slopes), replace(someone, control=someone.control + step)),
    }
    for by, moved in shifted.items():
        assert series.derivative(values, by) == pytest.approx((moved - values) / step, abs=1e-5)


def test_gap_terms_are_mean_gaps_below_the_hull():
    knots, at, above = np.array([[[0, 0.9, 1.4, 9]], [[0, 0.72, 0.92, 4.72]], [[0, 0.52, 0.92, 4.72]]])
    budgets = Budgets.through(knots, at, above)
    expected = [budgets.linearize(np.zeros(len(group), int), 1.1 * group)[2].mean() for group in GROUPS]
    assert expected[0] > 0.01
    assert DISTRIBUTIONS.gaps(budgets, np.array([1.1])).sum(axis=2)[:, 0] == pytest.approx(expected)


def test_revenue_terms_integrate_another_schedules_rates():
    series, tax = Series(DISTRIBUTIONS, 2, (0, 0)), budget([0.4, 1.0, 2.0], np.array([1, 0.7, 0.5, 0.3]))
    values = series.revenue(budget(), tax, person(1.2))[:, 0]
    income = (np.arange(80_000) + 0.5) * 1e-4
    rate, segment = np.array([0, 0.3, 0.5, 0.7])[np.searchsorted([0.4, 1, 2], income)], np.searchsorted(KINKS, income)
    cdfs = [np.searchsorted(group, income / 1.2) / len(group) for group in GROUPS]
    for (kernel, a, b, _), value in zip(series.terms, values, strict=True):
        r = ((1.2 * SLOPES) ** a * virtual_incomes() ** b)[segment]
        assert value == pytest.approx(np.sum(rate * r * (cdfs[0] - cdfs[kernel + 1])) * 1e-4, abs=1e-5)


def test_the_slutsky_term_is_the_compensated_derivative_of_the_fitted_distribution():
    series = Series(DISTRIBUTIONS, 3, (0.5, 0.2), has_control=True)
    coefficients = np.random.default_rng(2).normal(size=len(series.terms))
    slope, virtual, control, income = np.random.default_rng(3).uniform(0.2, 1.5, (4, 30))
    cdfs = [np.searchsorted(group, income) / len(group) for group in GROUPS]

    def cdf(step):
        x, r = slope + step - 0.5, virtual - step * income - 0.2
        terms = [x**a * r**b * control**c * (cdfs[kernel + 1] - cdfs[0]) for kernel, a, b, c in series.terms]
        return coefficients @ terms

    expected = (cdf(1e-6) - cdf(-1e-6)) / 2e-6
    assert series.slutsky(coefficients, slope, virtual, control, income) == pytest.approx(expected, abs=1e-6)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-2, 6)), min_size=1, max_size=7))
def test_the_hull_is_the_best_mixture_of_points_on_the_frontier(cells):
    widths, slopes = np.array([*cells, (1, 1), (0, 0)], float).T
    knots, net = np.append(0, widths.cumsum()), np.append(0, (widths * slopes).cumsum())
    budgets = Budgets.through(knots[None], net[None], net[None])
    incomes = np.linspace(0, knots[-1], 7)
    best = [-linprog(-net, A_eq=[knots, np.ones(len(knots))], b_eq=[income, 1]).fun for income in incomes]
    slope, virtual, gap = budgets.linearize(np.zeros(7, int), incomes)
    assert virtual + slope * incomes == pytest.approx(np.interp(incomes, knots, net), abs=1e-9)
    assert virtual + slope * incomes + gap == pytest.approx(best, abs=1e-7)
