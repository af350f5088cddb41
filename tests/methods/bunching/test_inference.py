import numpy as np
import polars as pl
import pytest

from tests.methods.bunching.world import TOP, finding, incomes, people, table

FIXED = TOP | {"window": [-3, 3], "degree": 1, "diagnostics": False}
METHODS = {
    "automatic": TOP | {"max_excluded": 5, "diagnostics": False},
    "corrected": FIXED | {"correction": "above_window"},
    "saez": TOP | {"method": "saez", "diagnostics": False},
    "lognormal": TOP | {"method": "lognormal", "band": 0.01, "flank": 0.1, "diagnostics": False},
}


def panel(seed):
    """Three years with unequal weights, in which half of the people keep their income."""
    rng = np.random.default_rng(seed)
    first, stays, weight = incomes([seed, 0], 8_000, 0.1), rng.random(8_000) < 0.5, rng.uniform(0.2, 3, 8_000)
    years = (np.where(stays, first, incomes([seed, year], 8_000, 0.1)) for year in range(3))
    return pl.concat(people(own, 2010 + year, w=weight) for year, own in enumerate(years))


@pytest.mark.parametrize("keys", METHODS.values(), ids=METHODS)
def test_the_standard_error_is_the_spread_over_samples(keys):
    """With 100 samples the spread itself is uncertain by 7%."""
    found = [finding(panel(seed), weight="w", **keys, draws=100 * (seed < 10)) for seed in range(100)]
    spread = np.std([own.elasticity for own in found], ddof=1)
    assert np.mean([own.se for own in found[:10]]) == pytest.approx(spread, rel=0.25)


def test_the_standard_error_is_that_of_resampling_people_one_by_one():
    frame = panel(0)
    near = frame.with_columns(bin=((pl.col("income") - 50_000) / 100).round()).filter(pl.col("bin").abs() <= 30)
    own = np.zeros((8_000, 61))
    np.add.at(own, (near["id"].to_numpy(), near["bin"].to_numpy().astype(int) + 30), near["w"].to_numpy())
    bins, rng = np.arange(-30, 31), np.random.default_rng(0)
    drawn = rng.multinomial(8_000, np.full(8_000, 1 / 8_000), 1_000) @ own
    slope, level = np.polyfit(bins[abs(bins) > 3], drawn[:, abs(bins) > 3].T, 1)
    mass = drawn[:, abs(bins) <= 3].sum(axis=1) - 7 * level - slope * bins[abs(bins) <= 3].sum()
    found = finding(frame, weight="w", **FIXED, draws=1_500)
    assert found.fields["excess_mass_se"] == pytest.approx(mass.std(), rel=0.1)


@pytest.mark.parametrize("keys", METHODS.values(), ids=METHODS)
def test_repeating_each_persons_year_adds_no_precision(keys):
    once = finding(people(incomes(1)), **keys, draws=50)
    repeated = finding(pl.concat(people(incomes(1), year) for year in range(2010, 2014)), **keys, draws=50)
    assert (repeated.elasticity, repeated.se) == pytest.approx((once.elasticity, once.se))


def test_draws_choose_their_own_window_and_follow_the_seed():
    frame = people(incomes(2, friction=250))
    found = finding(frame, **TOP, draws=100)
    assert found.se != pytest.approx(table(found, "sensitivity")["se"][0], rel=0.02)
    assert found.ci == pytest.approx((found.elasticity - 1.96 * found.se, found.elasticity + 1.96 * found.se), rel=1e-4)
    assert finding(frame, **TOP, draws=100, diagnostics=False).se == found.se
    assert finding(frame, **TOP, draws=100, seed=1).se != found.se


def test_the_residual_bootstrap_leaves_the_spike_out():
    """It has the noise of the counterfactual, and so the same error for a small and a large spike."""
    smooth = incomes(3, elasticity=0)
    small, large = (
        finding(people(np.append(smooth, np.full(spike, 50_000))), **FIXED, bootstrap="residuals")
        for spike in (200, 20_000)
    )
    assert large.fields["excess_mass_se"] == pytest.approx(small.fields["excess_mass_se"])
    per_bin = 40_000 * 100 / (0.3 * 50_000)
    assert small.fields["excess_mass_se"] == pytest.approx(np.sqrt(per_bin * (7 + 49 / 54)), rel=0.3)
