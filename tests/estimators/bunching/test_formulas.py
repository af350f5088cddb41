import numpy as np
import pytest
from scipy import optimize, stats

from eti_panel.estimators.bunching.lognormal import fit_lognormal, lognormal_band
from eti_panel.estimators.bunching.saez import fit_saez, saez_band
from eti_panel.estimators.bunching.threshold import Threshold


def test_the_structural_elasticity_at_a_notch_and_its_lack_of_a_root():
    notch = Threshold(10_000, 0.18, 0.25, 700)
    assert notch.income + notch.dominated == pytest.approx(10_000 * 0.82 / 0.75)
    assert notch.structural(np.array([1948.465, 500, -20])) == pytest.approx(
        [0.1, np.nan, np.nan], rel=1e-5, nan_ok=True
    )


def test_a_vanishing_notch_is_a_kink():
    notch, dz = Threshold(10_000, 0.3, 0.4, 1e-9), np.array([400.0])
    assert notch.structural(dz) == pytest.approx(np.log1p(dz / 10_000) / notch.log_ratio, rel=1e-4)
    assert notch.reduced_form(dz) == pytest.approx(0.04 / (0.1 / 0.7))


def test_saez_solves_his_equation_five():
    kink, ratio = 300_000, 0.65 / 0.45
    left, right, mass = 39 / 3_000, 29 / 3_000, 444 - 39 - 29
    root = optimize.brentq(lambda e: kink * (ratio**e - 1) * (left + right / ratio**e) / 2 - mass, 0, 5)
    fit = fit_saez(np.array([[39.0, 444, 29], [0, 444, 29]]), saez_band(0.01, 0.01, 0.01))
    assert fit.response / np.log(ratio) == pytest.approx([root, np.nan], nan_ok=True)


def censored_sample(potential, response, band):
    seen = np.minimum(potential, np.maximum(0, potential - response))
    place = np.searchsorted(band.limits, np.exp(seen)) - 1
    return seen, place, np.array([[(seen[place == zone] ** power).sum() for zone in range(3)] for power in range(3)])


@pytest.mark.parametrize(("above", "mean", "sd"), [(0.0, -0.1, 0.2), (0.02, 0.3, 0.25)])
def test_the_lognormal_fit_maximizes_the_censored_normal_likelihood(above, mean, sd):
    band = lognormal_band(0.01, above, 0.15)
    seen, place, moments = censored_sample(np.random.default_rng(0).normal(mean, sd, 20_000), 0.1, band)
    start, low, high, end = np.log(band.shares)

    def loss(theta):
        mu, sigma, d = theta
        cdf = stats.norm.cdf([start, low, high + d, end + d], mu, sigma)
        flanks = stats.norm.logpdf(np.append(seen[place == 0], seen[place == 2] + d), mu, sigma).sum()
        return moments[0].sum() * np.log(cdf[3] - cdf[0]) - flanks - moments[0, 1] * np.log(cdf[2] - cdf[1])

    best = optimize.minimize(loss, [mean, sd, 0.1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-9})
    fit = fit_lognormal(moments[None], band)
    assert fit.response[0] == pytest.approx(best.x[2], rel=1e-5)
    assert fit.curvature[0] == pytest.approx(-0.5 / best.x[1] ** 2, rel=1e-4)


def test_a_density_that_is_not_log_concave_stops_at_infinite_variance():
    rng, band = np.random.default_rng(0), lognormal_band(0.01, 0, 0.15)
    moments = censored_sample(rng.beta(0.4, 0.4, 20_000) * 0.6 - 0.25, 0.1, band)[2]
    fit = fit_lognormal(np.array([moments, moments * [1, 1, 0]]), band)
    assert fit.curvature[0] == pytest.approx(0, abs=1e-9)
    assert 0.05 < fit.response[0] < 0.1
    assert np.isnan(fit.response[1])
