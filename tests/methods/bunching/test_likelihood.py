import json

import numpy as np
import polars as pl
import pytest

from eti_panel.errors import EstimationError, StudyError
from tests.methods.bunching.world import counts, finding, findings, people, schedule, table
from tests.support import run_text

KINK = {"kink": 50_000, "rates": [0.42, 0.52], "method": "likelihood"}


def blurred(seed, size=100_000, elasticity=0.2, kink=50_000, rates=(0.42, 0.52), noise=0.015):
    """Potential income has a Pareto tail, and everyone misses. `kink` and the rates may differ between people."""
    rng = np.random.default_rng(seed)
    potential = 0.6 * kink * (1 + rng.pareto(2.0, size))
    chosen = np.minimum(potential, np.maximum(kink, potential * ((1 - rates[1]) / (1 - rates[0])) ** elasticity))
    return chosen * np.exp(rng.normal(0, noise, size))


def near(found, truth):
    return found.elasticity == pytest.approx(truth, rel=0.12) and found.se < 0.25 * truth


def test_needs_only_the_kink_and_shows_its_fit():
    found = finding(people(blurred(0)), **KINK)
    assert near(found, 0.2)
    assert (found.warnings, found.fields["round_numbers"]) == ((), [])
    assert found.fields["noise"] == pytest.approx(0.015, abs=0.003)
    assert found.fields["fit_test"]["p_value"] > 0.01
    assert [mark.y for mark in found.charts[0].marks] == ["count", "counterfactual", "fitted"]
    shown, frictions = table(found, "counts"), table(found, "frictions")
    assert shown["fitted"].sum() == pytest.approx(found.n, rel=1e-3)
    # Without the kink the density is Pareto's.
    pareto = -100_000 * np.diff((0.6 * 50_000 / np.append(found.bins["lower"], found.bins["upper"][-1])) ** 2)
    assert shown["counterfactual"].to_numpy() == pytest.approx(pareto, rel=0.1)
    assert frictions["share"].sum() == pytest.approx(1, abs=0.005)
    assert "likelihood" in found.specification
    again = finding(counts=found.bins, rates=[0.42, 0.52], method="likelihood")
    assert again.elasticity == pytest.approx(found.elasticity, rel=1e-3)


@pytest.mark.parametrize(("keys", "bins"), [({"width": 500}, 41), ({"range": [-50, 60]}, 111)])
def test_width_and_range_each_have_a_default(keys, bins):
    tax = schedule([(2010, 0, 0.42), (2010, 36_000, 0.52)])
    found = finding(people(blurred(1, kink=36_000)), tax, bracket=1, method="likelihood", **keys)
    assert near(found, 0.2)
    assert found.bins.height == pytest.approx(bins, abs=1)


def test_years_and_tax_groups_share_one_elasticity():
    cells = [
        (year, town, 50_000 + 2_345 * (year - 2010), 0.47 + 0.1 * town) for year in (2010, 2011) for town in (0, 1)
    ]
    frame = pl.concat(
        people(blurred(i, 30_000, kink=kink, rates=(0.42, rate)), year, 30_000 * i, town=town)
        for i, (year, town, kink, rate) in enumerate(cells)
    )
    rows = [row for year, town, kink, rate in cells for row in ((year, town, 0, 0.42), (year, town, kink, rate))]
    assert near(finding(frame, schedule(rows, ["town"]), bracket=1, method="likelihood", diagnostics=False), 0.2)


def test_weights_and_repeated_years_add_no_precision():
    frame = people(blurred(2), weight=25.0)
    once = finding(frame, **KINK, diagnostics=False)
    thrice = pl.concat(frame.with_columns(year=pl.lit(year, pl.Int64)) for year in (2010, 2011, 2012))
    for found in (finding(frame, weight="weight", **KINK), finding(thrice, **KINK)):
        assert (found.elasticity, found.se) == pytest.approx((once.elasticity, once.se), rel=0.15)
        assert found.warnings == ()


def test_a_sample_that_ends_inside_the_range_is_fitted_up_to_its_ends():
    found = finding(people(blurred(3)), **KINK, where="income between 41000 and 61000")
    assert near(found, 0.2)
    assert found.warnings == ()


def test_a_floor_and_a_top_code_stay_put_while_the_kink_moves():
    kinks = {2010: 50_000, 2011: 52_000, 2012: 54_000}
    years = (people(blurred(year, kink=kink).clip(max=64_000), year, 100_000 * year) for year, kink in kinks.items())
    found = finding(pl.concat(years), **KINK | {"kink": kinks}, where="income > 43000")
    assert found.elasticity == pytest.approx(0.2, rel=0.12)
    assert found.warnings == ()
    shown = table(found, "counts")
    refitted = found.tables[0].refit(shown["count"].to_numpy())["fitted"]
    assert refitted == pytest.approx(shown["fitted"].to_numpy(), rel=0.02, nan_ok=True)


def test_bins_that_lie_wholly_inside_the_blur_are_flagged():
    found = finding(people(blurred(3, noise=0.02)), **KINK, width=100, range=[-10, 10])
    assert found.ci[1] < 0.1
    assert "The bins span only 4% of income" in found.warnings[-1]


def test_a_hump_and_an_unknown_spike_are_flagged():
    rng = np.random.default_rng(4)
    hump = np.append(blurred(4, 300_000), 50_000 * rng.lognormal(0.05, 0.05, 12_000))
    assert "not smooth" in finding(people(hump), **KINK).warnings[0]
    spike = people(np.append(blurred(4), np.full(600, 57_321.0)))
    assert "does not fit" in finding(spike, **KINK).warnings[0]
    assert finding(spike, **KINK, extra_bins=57_321).warnings == ()


def test_a_notch_gives_the_inert_share_or_says_that_nobody_responds():
    rng, keys = np.random.default_rng(5), KINK | {"rates": [0.3, 0.3], "lump_sum": 700, "notch": True}
    potential = blurred(5, elasticity=0, noise=0)
    ratio = potential / 50_000
    # With the same rate on both sides, the gain from staying above the notch has a closed form.
    moves = (ratio > 1) & ((ratio + 0.2 * ratio**-5) / 1.2 - 1 < 700 / (0.7 * 50_000))
    income = np.where(moves & (rng.random(len(ratio)) < 0.6), 50_000, potential)
    found = finding(people(income), **keys)
    assert near(found, 0.2)
    assert found.fields["inert_share"] == pytest.approx(0.4, abs=0.03)
    assert "end of the bins" in finding(people(income), **keys, range=[-40, 20]).warnings[-1]
    still = finding(people(potential), **keys, diagnostics=False)
    assert (still.elasticity, still.warnings[0][:17]) == (None, "No response found")


def test_suppressed_bins_are_left_out():
    values = np.histogram(blurred(6), 50_000 + 250 * (np.arange(-50, 52) - 0.5))[0].astype(object)
    values[[3, 48, 53, 90]] = None
    found = finding(counts=counts(values, 250), **KINK)
    assert near(found, 0.2)
    assert (found.warnings, table(found, "counts")["fitted"].null_count()) == ((), 0)
    values[50] = None
    assert "The bin at the threshold is suppressed" in finding(counts=counts(values, 250), **KINK).warnings[0]


def test_released_curves_do_not_depend_on_suppressed_counts(tmp_path):
    income, released = blurred(7, 20_000), []
    thin = np.abs(np.log(income / 50_000) - 0.2) < 0.01
    study = '[register]\nfiles = "incomes.parquet"\nid = "id"\nincome = "income"\n[[bunching]]\nname = "top"\n'
    study += "".join(f"{key} = {json.dumps(value)}\n" for key, value in KINK.items())
    for sizes in ([1, 2, 3, 4, 4], [4, 4, 1, 1, 4]):
        few = np.repeat(50_000 * np.exp(0.004 * np.arange(48, 53)), sizes)
        people(np.append(income[~thin], few)).write_parquet(tmp_path / "incomes.parquet")
        run_text(tmp_path, study, out=f"out{sizes[0]}")
        (path,) = (tmp_path / f"out{sizes[0]}/release").rglob("*counts*.csv")
        released.append(pl.read_csv(path))
    assert released[0].filter(pl.col("bin").is_between(48, 52))["count"].null_count() == 5
    assert released[0]["fitted"].null_count() == 0
    assert released[0].equals(released[1])


def test_a_group_that_is_too_small_gets_its_reason():
    frame = people(blurred(8, 30_000)).with_columns(few=pl.col("id") < 30)
    many, few = findings(frame, **KINK, by="few", diagnostics=False)
    assert (many.elasticity is not None, few.elasticity, few.warnings[0][:7]) == (True, None, "Too few")
    with pytest.raises(EstimationError, match="No income lies near"):
        finding(frame, **KINK | {"kink": 50})
    with pytest.raises(StudyError, match="`window` applies only"):
        finding(frame, **KINK, window=[-1, 1])
