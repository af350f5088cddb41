"""The likelihood against people who choose, miss and round one by one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from eti_panel.errors import EstimationError
from eti_panel.estimators.brackets import Brackets
from eti_panel.estimators.bunching.likelihood.estimate import fit_likelihood
from eti_panel.estimators.bunching.likelihood.histograms import Histograms
from eti_panel.estimators.bunching.likelihood.model import BinModel, Parameters
from eti_panel.estimators.bunching.likelihood.scoring import _bounded_step

KINK = 50_000.0
STEPS = np.exp((np.arange(-70, 72) - 0.5) * 0.004)


def brackets(*rows):
    """Each row is a threshold, its rate and its lump sum. Below them the rate is 40%."""
    return Brackets(*np.array([(0, 0.4, 0), *rows], float).T)


def incomes(rng, schedule, elasticity, people=150_000, noise=0.0, inert=0.0, unit=None, kink=KINK):
    """Each person compares the best income of every bracket. Potential income has a Pareto tail."""
    potential = 0.6 * kink * (1 + rng.pareto(2.0, people))
    ends = np.append(schedule.lower[1:], np.inf)[:, None]
    best = np.clip(potential * ((1 - schedule.rate[:, None]) / 0.6) ** elasticity, schedule.lower[:, None] + 1e-3, ends)
    power = 1 + 1 / elasticity
    utility = best - schedule.due(best) - 0.6 * potential / power * (best / potential) ** power
    income = np.where(rng.random(people) < inert, potential, best[utility.argmax(axis=0), np.arange(people)])
    income *= np.exp(rng.normal(0, noise, people))
    return np.where(rng.random(people) < 0.08, np.round(income / unit) * unit, income) if unit else income


def histogram(income, schedule, edges=KINK * STEPS):
    return Histograms(np.histogram(income, edges)[0][None] * 1.0, edges[None], np.array([KINK]), [schedule])


CASES = {
    "sharp": (brackets((KINK, 0.55, 0)), 0.3, {}),
    "blurred": (brackets((KINK, 0.55, 0)), 0.3, {"noise": 0.02}),
    "heaped": (brackets((KINK, 0.55, 0)), 0.1, {"noise": 0.01, "unit": 2500}),
    "three kinks": (brackets((44_000, 0.45, 0), (KINK, 0.55, 0), (53_000, 0.6, 0)), 0.2, {"noise": 0.005}),
    "a falling rate": (brackets((KINK, 0.55, 0), (56_000, 0.45, 0)), 0.2, {"noise": 0.005}),
    "notch": (brackets((KINK, 0.42, 1000)), 0.25, {"inert": 0.5}),
    "blurred notch": (brackets((KINK, 0.42, 1000)), 0.1, {"inert": 0.3, "noise": 0.01}),
    "a notch nearby": (brackets((KINK, 0.55, 0), (56_000, 0.55, 300)), 0.2, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_recovers_the_elasticity_and_the_frictions(case):
    schedule, elasticity, frictions = CASES[case]
    fit = fit_likelihood(histogram(incomes(np.random.default_rng(1), schedule, elasticity, **frictions), schedule))
    assert fit.elasticity == pytest.approx(elasticity, abs=3.5 * fit.rough_error + 0.01 * elasticity)
    assert fit.rough_error < 0.1 * elasticity
    assert fit.interval[0] < fit.elasticity < fit.interval[1]
    assert fit.test.p_value > 0.001
    assert fit.noise == pytest.approx(frictions.get("noise", 0), abs=0.004)
    assert fit.at.inert == pytest.approx(frictions.get("inert", 0), abs=0.03)
    heaps = {unit: share for unit, share in fit.heaping.items() if share > 0.02 and unit > 400}
    assert heaps == ({2500: pytest.approx(0.08, abs=0.01)} if "unit" in frictions else {})


@pytest.mark.parametrize("beyond_edge", [0, 1000])
def test_bins_as_wide_as_a_published_tables(beyond_edge):
    """The counts are their own expectations, so any miss is a bias."""
    schedule, edges = brackets((KINK, 0.55, 0)), np.arange(20_000.0, 100_001, 5000) - beyond_edge
    potential = KINK * np.exp(stats.norm.ppf((np.arange(1_000_000) + 0.5) / 1_000_000, -0.2, 0.5))
    chosen = np.minimum(potential, np.maximum(KINK, potential * 0.75**0.2))
    misses = np.resize(stats.norm.ppf((np.arange(101) + 0.5) / 101, 0, 0.01), len(chosen))
    fit = fit_likelihood(histogram(chosen * np.exp(misses), schedule, edges))
    assert fit.elasticity == pytest.approx(0.2, rel=0.025)
    assert fit.interval[0] < 0.2 < fit.interval[1]


@pytest.mark.parametrize("case", ["three kinks", "notch", "a notch nearby"])
def test_derivatives_are_those_of_the_counts(case):
    model = BinModel(histogram(np.array([KINK]), CASES[case][0]), np.ones(1))
    kernels, frictions = np.array([0, 5, 25]), np.zeros(len(model.ladder.sides))
    frictions[kernels] = 0.5, 0.3, 0.2
    inert = 0.3 * model.budgets.any_notch
    at = Parameters(0.21, np.array([10, -1, 0.1, 0.05]), frictions, (0.0, 1000.0), (0.9, 0.1), inert)
    base, step = model.expect(at, kernels), 1e-6
    moves = {
        2: {"density": at.density + step * np.eye(4)[2]},
        4: {"elasticity": at.elasticity + step},
        7: {"frictions": frictions + step * np.eye(len(frictions))[5]},
        10: {"rounding": (0.9, 0.1 + step)},
    } | ({5: {"inert": inert + step}} if inert else {})
    for column, move in moves.items():
        numeric = (model.expect(replace(at, **move), kernels).counts - base.counts) / step
        assert base.slopes[:, column] == pytest.approx(numeric, abs=1e-3 * np.abs(numeric).max())


def test_the_bounded_step_is_scipys():
    rng = np.random.default_rng(0)
    for _ in range(10):
        slopes, score = rng.normal(size=(20, 7)), 10 * rng.normal(size=7)
        information, room = slopes.T @ slopes, np.array([np.inf, 0.1, 0.5, 0.5, 0, 1, 0])
        sums = np.array([[0, 0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 0, 1, 1]], bool)
        peer = optimize.minimize(
            lambda x, information=information, score=score: x @ information @ x / 2 - score @ x,
            np.zeros(7),
            method="SLSQP",
            bounds=optimize.Bounds(-room),
            constraints=optimize.LinearConstraint(sums * 1.0, 0, 0),
            tol=1e-12,
        )
        assert _bounded_step(information, score, room, sums, np.ones(7, bool)) == pytest.approx(peer.x, abs=1e-5)


@pytest.mark.parametrize("in_logs", [True, False])
def test_pools_many_kinks_with_their_own_rates_and_round_numbers(in_logs):
    rng = np.random.default_rng(2)
    kinks = np.repeat([45_000.0, 50_300, 57_700], 40)
    schedules = [brackets((kink, rate, 0)) for kink, rate in zip(kinks, rng.uniform(0.45, 0.7, 120), strict=True)]
    edges = kinks[:, None] * STEPS if in_logs else kinks[:, None] + 200 * (np.arange(-60, 62) - 0.5)
    counts = [
        np.histogram(incomes(rng, schedule, 0.3, int(size), 0.01, unit=1000, kink=kink), its_edges)[0]
        for schedule, kink, its_edges, size in zip(schedules, kinks, edges, rng.uniform(500, 6000, 120), strict=True)
    ]
    fit = fit_likelihood(Histograms(np.array(counts, float), edges, kinks, schedules))
    assert fit.elasticity == pytest.approx(0.3, rel=0.04)
    assert fit.test.p_value > 0.001
    assert fit.heaping[1000] == pytest.approx(0.08, abs=0.02)


def test_a_bin_counts_in_the_years_in_which_it_is_known():
    rng, schedule = np.random.default_rng(3), brackets((KINK, 0.55, 0))
    counts = np.array([np.histogram(incomes(rng, schedule, 0.2, n, 0.01), KINK * STEPS)[0] for n in (50_000, 150_000)])
    hidden = np.where(np.arange(141) % 2 == np.arange(2)[:, None], counts, np.nan)
    fit = fit_likelihood(Histograms(hidden, np.tile(KINK * STEPS, (2, 1)), np.full(2, KINK), [schedule] * 2))
    assert fit.elasticity == pytest.approx(0.2, rel=0.1)
    assert fit.test.p_value > 0.001
    assert fit.curves[0].sum() == pytest.approx(counts.sum(), rel=0.02)


def test_blocks_give_the_variance_of_weights_and_repeated_people():
    rng, schedule = np.random.default_rng(4), brackets((KINK, 0.55, 0))
    income = incomes(rng, schedule, 0.2, noise=0.01)
    data = histogram(income, schedule)
    blocks = np.histogram2d(rng.integers(1024, size=len(income)), income, [np.arange(1025), KINK * STEPS])[0]
    plain = fit_likelihood(data)
    assert plain.test.p_value == pytest.approx(stats.chi2.sf(plain.test.statistic, plain.test.df), abs=0.002)
    copies = replace(data, counts=7 * data.counts)
    for fit in (fit_likelihood(copies, 7 * blocks), fit_likelihood(copies, weight=None)):
        assert fit.elasticity == pytest.approx(plain.elasticity, rel=0.01)
        assert np.ptp(fit.interval) == pytest.approx(np.ptp(plain.interval), rel=0.2)
        assert fit.test.p_value > 0.001


def test_a_notch_without_a_hole_shows_no_response():
    schedule = brackets((KINK, 0.42, 1000))
    for inert in (1.0, 0.8):
        fit = fit_likelihood(histogram(incomes(np.random.default_rng(5), schedule, 0.2, inert=inert), schedule))
        assert fit.responds == (inert < 1)


def test_refuses_bins_on_one_side():
    with pytest.raises(EstimationError, match="Too few bins above"):
        fit_likelihood(histogram(np.linspace(40_000, 49_000, 5000), brackets((KINK, 0.55, 0))))


def test_noise_alone_is_seldom_a_response_and_a_small_response_is_found():
    rng, schedule, edges = np.random.default_rng(6), brackets((KINK, 0.55, 0)), KINK * STEPS
    smooth = -300_000 * np.diff((edges / edges[0]) ** -2.0)
    flat = (Histograms(rng.poisson(smooth)[None] * 1.0, edges[None], np.array([KINK]), [schedule]) for _ in range(100))
    # At 2.5%, more than six in a hundred has a chance of 1.3%.
    assert sum(fit_likelihood(data).interval[0] > 0 for data in flat) <= 6
    assert fit_likelihood(histogram(incomes(rng, schedule, 0.01), schedule)).interval[0] > 0
