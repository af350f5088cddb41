import json
import tomllib

import numpy as np
import polars as pl
import pytest

from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.methods.bunching.options import BunchingOptions
from tests.methods.bunching.world import TOP, counts, finding, incomes, people, schedule, table
from tests.support import outside

KINK = {"kink": 50_000, "rates": [0.42, 0.52], "draws": 0}
BINS = np.arange(-30, 31)


def test_the_example_of_the_r_package_bunching():
    frame = pl.read_parquet(outside("data/r-bunching/incomes.parquet")).with_columns(
        pl.col("income").cast(pl.Float64), pl.col("id").cast(pl.Int64)
    )
    frame = frame.with_columns(year=pl.col("year").cast(pl.Int64))
    studies = tomllib.loads(outside("cases/r-bunching/study.toml").read_text())["bunching"]
    expected = json.loads(outside("cases/r-bunching/expected.json").read_text())["estimates"]
    for keys, wanted in zip(studies, expected, strict=True):
        found = finding(frame, **keys, draws=0, diagnostics=False)
        for field in wanted.keys() - {"name", "group", "tolerance"}:
            assert found.fields[field] == pytest.approx(wanted[field], rel=wanted.get("tolerance", {}).get(field, 1e-7))


def test_no_bunching_is_a_plain_result_with_its_figure():
    found = finding(people(incomes(0, elasticity=0)), **TOP, draws=20)
    assert (found.elasticity, found.se, found.fields["window"], len(found.charts)) == (None, None, None, 1)
    assert found.warnings[0].startswith("No bunching found")


def test_round_numbers_and_extra_bins_stay_in_the_counterfactual():
    values = 500 - 3 * BINS + 80 * (BINS % 5 == 0) + 40 * (BINS % 10 == 0) + 300 * (BINS == 12) + 200 * (BINS == 0)
    found = finding(counts=counts(values), **KINK, round_numbers=[500, 1000], extra_bins=[51_200], diagnostics=False)
    assert (found.fields["excess_mass"], found.fields["normalized_excess"]) == pytest.approx((200, 200 / 620))
    assert found.warnings == ()
    snapped = finding(counts=counts(values), **KINK, round_numbers=[500, 1000], extra_bins=[51_234])
    assert snapped.elasticity == found.elasticity
    assert "51,234 of `extra_bins` matches no bin's label" in snapped.warnings[0]
    assert "50,000 is left out" in finding(counts=counts(values), **KINK, window=[0, 0], extra_bins=50_000).warnings[0]
    for keys, message in [({"extra_bins": 90_000}, "lies in no bin"), ({"round_numbers": 50}, "marks every bin")]:
        with pytest.raises(StudyError, match=message):
            finding(counts=counts(values), **KINK, **keys)


def test_round_numbers_follow_each_year_when_the_kink_moves():
    kinks, yearly = {2010: 50_000, 2011: 50_230}, []
    for year, kink in kinks.items():
        heaps = np.diff((kink + 100 * np.arange(-30.5, 31)) // 1000)
        values = 500 + 300 * heaps + 400 * (abs(BINS) <= 2)
        yearly.append(counts(values, kink=kink).with_columns(year=year))
    found = finding(counts=pl.concat(yearly), **KINK | {"kink": kinks}, window=[-2, 2], round_numbers=1000)
    # Not exact: the heaps themselves move the years' shares of the sample a little.
    assert found.fields["excess_mass"] == pytest.approx(4000, abs=1)


def test_the_bounds_use_the_density_on_each_side():
    values = np.where(BINS < 0, 1000, 800) - 4 * BINS + (100 + 4000) * (BINS == 0)
    found = finding(counts=counts(values), **KINK | {"draws": 100}, window=[0, 0], degree=1)
    assert found.fields["bounds"] == pytest.approx(np.array([4, 5]) * 100 / (50_000 * np.log(0.58 / 0.48)))
    assert (
        found.fields["bounds_ci"][0]
        < found.fields["bounds"][0]
        < found.fields["bounds"][1]
        < found.fields["bounds_ci"][1]
    )


def test_each_row_of_the_sensitivity_table_is_that_estimate():
    frame = people(incomes(1))
    found = finding(frame, **TOP, draws=30)
    rows = table(found, "sensitivity")
    assert set(rows["varied"]) == {"nothing", "window", "degree", "range"}
    assert rows["elasticity"][0] == pytest.approx(found.elasticity)
    for row in rows.rows(named=True):
        keys = {key: [row[f"{key}_low"], row[f"{key}_high"]] for key in ("window", "range")}
        alone = finding(frame, **TOP | keys, degree=row["degree"], draws=30, diagnostics=False)
        assert (row["elasticity"], row["se"]) == pytest.approx((alone.elasticity, alone.se))


def test_the_figure_has_counts_counterfactual_and_window():
    found = finding(people(incomes(1)), **TOP, window=[-3, 2], draws=0)
    assert found.charts[0].shaded == (-350, 250)
    inside = table(found, "counts").filter(pl.col("bin").is_between(-3, 2))
    assert (inside["count"] - inside["counterfactual"]).sum() == pytest.approx(found.fields["excess_mass"])
    assert found.tables[0].refit(np.full(61, 7.0))["counterfactual"] == pytest.approx(7)


def notched(seed, threshold, elasticity, stuck=0.0, size=300_000):
    """Each person compares the utility at the notch with that of the best income above it."""
    rng = np.random.default_rng(seed)
    before, k = rng.uniform(6_000, 17_000, size), threshold.income
    ability = before / (1 - threshold.below) ** elasticity
    above = np.maximum(ability * (1 - threshold.above) ** elasticity, k + 1e-6)

    def effort(income):
        return ability / (1 + 1 / elasticity) * (income / ability) ** (1 + 1 / elasticity)

    moves = -effort(k) > (1 - threshold.above) * (above - k) - threshold.jump - effort(above)
    return people(np.where(before <= k, before, np.where(rng.random(size) < stuck, before, np.where(moves, k, above))))


NOTCH = {"kink": 10_000, "width": 50, "bins": "right", "range": [-60, 80], "notch": True, "degree": 1, "draws": 40}


@pytest.mark.parametrize(
    ("threshold", "keys"),
    [
        (Threshold(10_000, 0.18, 0.25, 700), {"rates": [0.18, 0.25]}),
        (Threshold(10_000, 0.2, 0.2, 500), {"rates": [0.2, 0.2], "lump_sum": 500}),
        (Threshold(10_000, 0.2, 0.2, 500), {"tax": schedule([(2010, 0, 0.2, 0), (2010, 10_000, 0.2, 500)])}),
    ],
)
def test_a_notch_recovers_the_structural_elasticity(threshold, keys):
    found = finding(notched(0, threshold, 0.1), **NOTCH, **keys)
    assert found.fields["elasticity_structural"] == pytest.approx(0.1, abs=3 * found.fields["elasticity_structural_se"])
    assert found.fields["elasticity_structural_se"] < 0.01
    assert found.fields["dominated_share"] == 0
    assert found.fields["dominated_until"] == pytest.approx(10_000 + threshold.jump / (1 - threshold.above))
    assert found.fields["missing_mass"] == pytest.approx(found.fields["excess_mass"], rel=0.1)


def test_people_stuck_in_the_dominated_region_are_allowed_for():
    found = finding(notched(1, Threshold(10_000, 0.18, 0.25, 700), 0.1, stuck=0.7), **NOTCH, rates=[0.18, 0.25])
    assert found.fields["dominated_share"] == pytest.approx(0.7, abs=0.03)
    assert found.fields["elasticity_structural"] == pytest.approx(0.1, abs=3 * found.fields["elasticity_structural_se"])
    assert "puts the elasticity at about 0.1" in found.warnings[-1]
    share = found.fields["normalized_excess"] * 50 / 10_000
    assert found.elasticity == pytest.approx(share**2 / (2 + share) / (0.07 / 0.82))


def test_a_notch_and_a_kink_are_not_confused():
    frame, keys = people(incomes(0, 2_000)), {"kink": 50_000, "width": 100, "range": [-30, 30]}
    with pytest.raises(EstimationError, match="Set `notch = true`"):
        finding(frame, schedule([(2010, 0, 0.2, 0), (2010, 50_000, 0.3, 500)]), **keys)
    with pytest.raises(EstimationError, match="does not jump"):
        finding(frame, schedule([(2010, 0, 0.2), (2010, 50_000, 0.3)]), **keys, notch=True)


def test_another_threshold_in_the_range_is_flagged():
    tax = schedule([(2010, 0, 0.42), (2010, 50_000, 0.52), (2010, 52_000, 0.6)])
    found = finding(people(incomes(0)), tax, kink=50_000, width=100, range=[-30, 30], draws=0)
    assert "another threshold" in found.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bracket": -1}, "either `kink` or `bracket`"),
        ({"kink": None}, "give the threshold"),
        ({"rates": [0.5, 0.4]}, "must rise"),
        ({"rates": [42, 52]}, "fractions below 1"),
        ({"width": None}, "both `width` and `range`"),
        ({"range": [-5000, 5000]}, "at most 2,001 bins"),
        ({"window": [1, 3]}, "must hold bin 0"),
        ({"window": [-30, 3]}, "beyond bin 0 and the window"),
        ({"scale": "log"}, "log points"),
        ({"notch": True, "correction": "above_kink"}, "takes no `correction`"),
        ({"lump_sum": 100}, "needs `notch = true`"),
        ({"method": "saez", "degree": 3}, "`degree` applies only"),
        ({"band": 0.02}, "`band` applies only"),
        ({"counts": "bins.csv", "anatomy": "share"}, "needs a register"),
        ({"separator": ";"}, "only to `counts`"),
        ({"draws": 3}, "at least 20"),
    ],
)
def test_options_that_make_no_sense_are_refused(keys, message):
    with pytest.raises(StudyError, match=message):
        BunchingOptions.parse({"name": "top", **TOP, **keys})
