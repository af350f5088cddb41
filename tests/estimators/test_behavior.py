import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eti_panel.estimators.behavior import best_incomes, choice_rule, choose
from eti_panel.estimators.brackets import Brackets, BracketTable


def schedule(lower, rate, lump_sum=None):
    return Brackets(np.array(lower, float), np.array(rate, float), np.array(lump_sum or [0] * len(lower), float))


def chosen(brackets, elasticity, potential):
    return choose([choice_rule(brackets, elasticity)], np.zeros(len(potential), np.int64), np.log(potential))


def utility(brackets, elasticity, potential, income):
    power = 1 + 1 / elasticity
    return income - brackets.due(income) - potential / power * (income / potential) ** power


def test_one_kink_follows_the_closed_form():
    potential = np.geomspace(1e4, 1e6, 2001)
    income = chosen(schedule([0, 1e5], [0.3, 0.55]), 0.6, potential)
    expected = np.minimum(potential * 0.7**0.6, np.maximum(1e5, potential * 0.45**0.6))
    np.testing.assert_allclose(income, expected, rtol=1e-13)
    assert (income == 1e5).sum() == (expected == 1e5).sum() > 100


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.integers(-1, 40),
            st.sampled_from([-0.3, 0, 0.1, 0.3, 0.31, 0.5, 0.9]),
            st.sampled_from([0, 0, 0, 30, 4000, -30, -4000]),
        ),
        min_size=1,
        max_size=7,
        unique_by=lambda row: row[0],
    ),
    st.sampled_from([0.02, 0.3, 1.0, 2.5]),
)
def test_no_income_on_a_fine_grid_beats_the_choice(rows, elasticity):
    lower, rate, lump_sum = zip(*sorted(rows), strict=True)
    brackets = schedule(np.array(lower) * 1000, rate, list(lump_sum))
    potential = np.geomspace(300, 3e5, 120)
    grid = np.concatenate([np.geomspace(1, 1e6, 3000), np.arange(1, 41) * 1000.0, np.arange(1, 41) * 1000.001])
    income = chosen(brackets, elasticity, potential)
    best = utility(brackets, elasticity, potential[:, None], grid).max(axis=1)
    assert (utility(brackets, elasticity, potential, income) >= best - 1e-6).all()
    assert (np.diff(income) >= 0).all()


def test_a_falling_rate_leaves_a_hole_around_its_threshold():
    income = chosen(schedule([0, 5e4], [0.5, 0.2]), 0.5, np.geomspace(3e4, 1e5, 5000))
    below, above = income[income < 5e4].max(), income[income > 5e4].min()
    assert above / below == pytest.approx((0.8 / 0.5) ** 0.5, rel=1e-3)


def test_the_marginal_buncher_at_a_notch_solves_the_indifference_equation():
    # Kleven and Waseem (2013): average rates of 0.18 and 0.25 at 10,000 and e = 0.1 give dz = 1948.465.
    rule = choice_rule(schedule([0, 1e4], [0.18, 0.25], [0, 700]), 0.1)
    assert rule.point.tolist() == [0, 1e4, 0]
    assert np.exp(rule.cuts[1]) * 0.82**0.1 - 1e4 == pytest.approx(1948.465, abs=0.01)


def test_each_row_follows_its_own_rule_and_zero_elasticity_ignores_tax():
    kinked = schedule([0, 100], [0, 0.75])
    rules = [choice_rule(kinked, 0), choice_rule(kinked, 0.5)]
    income = choose(rules, np.array([0, 1, 1, 1]), np.log([150, 50, 150, 400]))
    np.testing.assert_allclose(income, [150, 50, 100, 200])


@pytest.mark.parametrize("elasticity", [0, 0.05, 0.6])
def test_trying_every_bracket_finds_the_choice_of_the_rule(elasticity):
    rng = np.random.default_rng(0)
    schedules = [
        Brackets(np.append(0, np.sort(rng.uniform(0, 4e4, n))), rng.uniform(-0.3, 0.9, n + 1), lumps * [0, *[1] * n])
        for n in rng.integers(0, 6, 60)
        for lumps in [rng.choice([0.0, 0, 500, -500], n + 1)]
    ]
    codes, logs = rng.integers(0, 60, 6000), rng.uniform(7, 11.5, 6000)
    expected = choose([choice_rule(brackets, elasticity) for brackets in schedules], codes, logs)
    assert best_incomes(BracketTable.of(schedules), codes, logs, elasticity) == pytest.approx(expected, rel=1e-10)


def test_nobody_stays_inside_a_bracket_that_takes_everything():
    table = BracketTable.of([schedule([0, 1e4, 2e4], [0.2, 1.1, 0.2])])
    incomes = best_incomes(table, np.zeros(200, int), np.linspace(8, 12, 200), 0.3)
    assert not ((incomes > 1e4) & (incomes < 2e4)).any()
    assert incomes[-1] == pytest.approx(np.exp(12) * 0.8**0.3)
