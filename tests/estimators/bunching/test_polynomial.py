from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from eti_panel.estimators.bunching.counterfactual import Design
from eti_panel.estimators.bunching.grid import Grid
from eti_panel.estimators.bunching.model import Model
from eti_panel.estimators.bunching.window import WindowRule

BINS = np.arange(-25, 31)


def design(degree=None):
    return Design(Grid(100, -25, 30), np.ones(len(BINS), bool), np.zeros((len(BINS), 0)), degree)


def samples(seed, bunchers=1500):
    rng = np.random.default_rng(seed)
    spike = np.exp(-0.5 * ((BINS + rng.uniform(0, 1.5)) / rng.uniform(0.5, 2.5)) ** 2)
    return rng.poisson(
        900 - 6 * BINS + rng.uniform(0, 0.1) * BINS**2 + bunchers * spike / spike.sum(), (3, len(BINS))
    ).astype(float)


def regress(counts, low, high, degree):
    used = (low > BINS) | (high < BINS)
    fitted = Polynomial.fit(BINS[used], counts[used], degree)(BINS)
    return fitted, ((counts - fitted)[used] ** 2).sum(), used.sum()


def bic_degree(counts, low, high):
    fits = {degree: regress(counts, low, high, degree) for degree in range(1, 8)}
    return min(fits, key=lambda q: fits[q][2] * np.log(fits[q][1] / fits[q][2]) + (q + 1) * np.log(fits[q][2]))


def slow_window(counts, t_value, reach):
    degree, lows, highs = bic_degree(counts, -reach, reach), Counter(), Counter()
    for first in range(-reach, 1):
        for last in range(reach + 1):
            fitted, squares, n = regress(counts, first, last, degree)
            short = BINS[counts - fitted - t_value * np.sqrt(squares / (n - 1) * (1 + 1 / n)) < 0]
            lows[short[short < 0].max() + 1] += 1
            highs[short[short > 0].min() - 1] += 1
    return tuple(max(votes, key=lambda end: (votes[end], abs(end))) for votes in (lows, highs))


@given(seed=st.integers(0, 10**6), t_value=st.sampled_from([1, 1.96]))
def test_window_degree_and_mass_are_those_of_the_papers_steps(seed, t_value):
    counts = samples(seed, 4000)
    fit = Model(design(), WindowRule(t_value=t_value, max_excluded=5)).fit(counts)
    for i, own in enumerate(counts):
        low, high = slow_window(own, t_value, 5)
        degree, inside = bic_degree(own, low, high), (low <= BINS) & (high >= BINS)
        assert (fit.windows.low[i], fit.windows.high[i], fit.degree[i]) == (low, high, degree)
        expected = regress(own, low, high, degree)[0][inside]
        assert fit.normalized[i] == pytest.approx((own[inside].sum() - expected.sum()) / expected.mean())


@pytest.mark.parametrize(("correction", "after"), [("above_window", 3), ("above_kink", 0)])
def test_the_correction_is_the_fixed_point_of_chettys_iteration(correction, after):
    counts, mass = samples(0)[0], 0.0
    for _ in range(100):
        scaled = counts * np.where(after < BINS, 1 + mass / counts[after < BINS].sum(), 1)
        mass = (counts - regress(scaled, -4, 3, 3)[0])[(BINS >= -4) & (BINS <= 3)].sum()
    assert Model(design(3), WindowRule(-4, 3), correction).fit(counts[None]).mass[0] == pytest.approx(mass)


def test_smooth_counts_seldom_show_bunching():
    counts = np.random.default_rng(0).poisson(900 - 6 * BINS, (2000, len(BINS))).astype(float)
    assert 0.01 < Model(design(), WindowRule()).fit(counts).windows.found.mean() < 0.06


def test_bunching_may_lie_wholly_below_the_kink():
    counts = 900.0 - 6 * BINS + 400 * np.isin(BINS, [-3, -2, -1])
    assert Model(design(), WindowRule()).fit(counts[None]).window == (-3, 0)


@given(seed=st.integers(0, 10**6))
def test_a_notchs_window_ends_where_the_missing_mass_first_meets_the_excess(seed):
    expected = 900 - 6 * BINS + 3000 * (BINS == 0) - 310 * ((BINS > 0) & (BINS <= 10))
    counts = np.random.default_rng(seed).poisson(expected, (3, len(BINS))).astype(float)
    fit = Model(design(2), WindowRule(low=-1), notch=True).fit(counts)
    for own, end in zip(counts, fit.windows.high, strict=True):
        gaps = np.array([(own - regress(own, -1, high, 2)[0])[24 : 26 + high].sum() for high in range(1, 23)])
        assert end == 1 + (np.argmax(gaps <= 0) if gaps.min() <= 0 else gaps.argmin())
