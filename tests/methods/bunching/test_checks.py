"""The window and band estimators say when the likelihood contradicts them, and only then."""

import numpy as np
import polars as pl
import pytest

from tests.methods.bunching.test_likelihood import blurred
from tests.methods.bunching.world import counts, finding, people

KINK = {"kink": 50_000, "rates": [0.42, 0.52], "draws": 100}
METHODS = {"polynomial": {"width": 200, "range": [-40, 40]}, "saez": {}, "lognormal": {"band": 0.01}}


@pytest.mark.parametrize("method", METHODS)
def test_blurred_bunching_is_flagged_and_sharp_bunching_is_not(method):
    keys = KINK | METHODS[method] | {"method": method}
    assert finding(people(blurred(0, noise=0)), **keys).warnings == ()
    found = finding(people(blurred(0, noise=0.02)), **keys)
    assert (found.elasticity or 0) < 0.16
    assert found.warnings[-1].endswith('Use `method = "likelihood"`.')
    assert found.elasticity == finding(people(blurred(0, noise=0.02)), **keys, diagnostics=False).elasticity


def test_heaping_is_named_until_it_is_modelled():
    income, keys = blurred(1, elasticity=0, noise=0), KINK | METHODS["polynomial"]
    income[::12] = income[::12].round(-3)
    assert "heap at multiples of 1,000" in finding(people(income), **keys).warnings[-1]
    assert finding(people(income), **keys, round_numbers=1000, window=[0, 0]).warnings == ()
    assert finding(people(income), kink=50_000, rates=[0.42, 0.52], method="likelihood").ci[0] == 0


def test_a_polynomial_that_misses_the_bins_outside_is_flagged():
    bins = np.arange(-40, 41)
    values = np.random.default_rng(2).poisson(2000 + 8000 * (bins == 0) + 400 * (np.abs(bins) > 10) * np.sin(bins))
    warnings = finding(counts=counts(values, 200), **KINK, window=[0, 0], degree=1).warnings
    assert "does not fit the bins outside" in warnings[0]


def test_all_above_returns_the_bunchers_to_incomes_beyond_the_range_too():
    values, keys = np.full(101, 100) + 900 * (np.arange(101) == 50), {"window": [0, 0], "degree": 0, "range": [-10, 10]}
    keys |= KINK | {"correction": "all_above", "diagnostics": False}
    mass = 900.0
    for _ in range(50):
        mass = 1000 - (100 + 100 * (1 + mass / 5000)) / 2
    rows = people(np.repeat(50_000 + 100.0 * np.arange(-50, 51), values))
    for found in (finding(counts=counts(values), **keys), finding(rows, **keys, width=100)):
        assert found.fields["excess_mass"] == pytest.approx(mass)


def test_dz_and_the_exact_elasticity_hold_in_a_pareto_tail():
    found = finding(people(blurred(3, 1_000_000, 0.5, noise=0)), **KINK | METHODS["polynomial"], diagnostics=False)
    # Taking the mass for a change in levels, and not in logs, would lower both by 5%.
    assert found.fields["elasticity_exact"] == pytest.approx(0.5, abs=3 * found.fields["elasticity_exact_se"])
    assert found.fields["dz"] == pytest.approx(50_000 * ((0.58 / 0.48) ** 0.5 - 1), abs=3 * found.fields["dz_se"])
    assert found.fields["elasticity_exact_se"] < 0.006


def test_the_structural_elasticity_holds_where_the_density_falls():
    ratio = blurred(4, 600_000, 0, noise=0) / 50_000
    moves = (ratio > 1) & ((ratio + 0.1 * ratio**-10) / 1.1 - 1 < 1000 / (0.7 * 50_000))
    keys = KINK | {"rates": [0.3, 0.3], "lump_sum": 1000, "notch": True, "bins": "right", "window": [0, 30]}
    frame = people(50_000 * np.where(moves, 1, ratio))
    found = finding(frame, **keys, width=200, range=[-60, 90], degree=3, diagnostics=False)
    assert found.fields["elasticity_structural"] == pytest.approx(0.1, rel=0.08)


def test_counts_that_share_a_factor_are_weighted_unless_they_are_rounded():
    values = np.random.default_rng(5).poisson(3000 + 2000 * (np.arange(61) == 30))
    keys = KINK | {"window": [0, 0], "degree": 1, "diagnostics": False}
    plain, weighted, rounded = (
        finding(counts=counts(each), **keys) for each in (values, 40 * values, values.round(-1))
    )
    assert (plain.warnings, weighted.se, rounded.se) == ((), pytest.approx(plain.se), pytest.approx(plain.se, rel=0.2))
    assert "takes that as each person's sampling weight" in weighted.warnings[0]
    assert "rounded counts of people" in rounded.warnings[0]


def test_rows_that_where_leaves_out_may_be_blank():
    table = counts([100] * 10 + [150] + [100] * 10).with_columns(series=pl.lit("kept"))
    blank = table.with_columns(series=pl.lit("other"), lower=pl.lit(None, pl.Float64))
    found = finding(counts=pl.concat([table, blank]), **KINK, where="series = 'kept'", window=[0, 0], degree=0)
    assert found.fields["excess_mass"] == pytest.approx(50)
