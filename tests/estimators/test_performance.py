from statistics import NormalDist

import numpy as np
import pytest

from eti_panel.estimators.performance import performance


def test_the_statistics_of_a_small_table():
    estimates = np.array([0.1, 0.2, 0.3, 0.4, 1.0])
    intervals = np.column_stack([estimates - 0.15, estimates + 0.15])
    intervals[1] = np.nan
    found = performance(estimates, np.array([0.1, np.nan, 0.2, 0.3, 0.4]), intervals, truth=0.3, replications=7)
    assert (found.mean, found.median, found.iqr, found.bias) == pytest.approx((0.4, 0.3, 0.2, 0.1))
    assert (found.spread, found.bias_se) == pytest.approx((0.125**0.5, 0.025**0.5))
    assert (found.coverage, found.median_se, found.failures) == (0.4, 0.25, 2)


@pytest.mark.parametrize(
    ("center", "spread", "se", "count", "replications", "verdict"),
    [
        (0.4, 0.05, 0.05, 100, 100, "sound"),
        (0.4, 0.05, np.nan, 100, 100, "sound"),
        (0.35, 0.05, 0.05, 100, 100, "biased"),
        (0.4, 0.05, 0.02, 100, 100, "undercovers"),
        (0.405, 0.002, 0.002, 100, 100, "undercovers"),
        (0.4, 0.5, 0.5, 100, 100, "imprecise"),
        (0.4, 0.05, 0.05, 80, 100, "fails"),
        (0.4, 0.05, 0.05, 0, 100, "fails"),
        (0.4, 0.05, 0.05, 20, 20, "too few draws"),
    ],
)
def test_verdicts(center, spread, se, count, replications, verdict):
    estimates = np.array([NormalDist(center, spread).inv_cdf((i + 0.5) / count) for i in range(count)])
    intervals = estimates[:, None] + 1.96 * se * np.array([-1, 1])
    assert performance(estimates, np.full(count, se), intervals, 0.4, replications).verdict == verdict


def test_chance_seldom_condemns_a_sound_estimator():
    draws = np.random.default_rng(0).normal(0.4, 0.05, (2000, 50))
    found = [performance(own, np.full(50, 0.05), own[:, None] + [-0.098, 0.098], 0.4, 50) for own in draws]
    assert np.mean([own.verdict != "sound" for own in found]) < 0.02
