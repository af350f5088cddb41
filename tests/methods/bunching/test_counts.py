import numpy as np
import polars as pl
import pytest

from eti_panel.errors import DataError, EstimationError, StudyError
from tests.methods.bunching.world import TOP, counts, finding, findings, incomes, people, schedule
from tests.support import run_text

KINK = {"kink": 50_000, "rates": [0.42, 0.52]}
SPIKE = [100] * 10 + [150] + [100] * 10


def test_a_flat_table_with_one_spike():
    found = finding(counts=counts(SPIKE), **KINK, window=[0, 0], degree=0)
    assert [found.fields[key] for key in ("excess_mass", "normalized_excess", "dz")] == pytest.approx(
        [50, 0.5, 50_000 * np.expm1(0.001)]
    )
    assert found.elasticity == pytest.approx(50 / (50_000 * np.log(0.58 / 0.48)))
    assert found.fields["elasticity_exact"] == pytest.approx(0.001 / np.log(0.58 / 0.48))
    assert found.fields["excess_mass_se"] == pytest.approx(np.sqrt(150 + 100 / 20), rel=0.1)
    automatic = finding(counts=counts(SPIKE), **KINK, draws=0)
    assert (automatic.fields["window"], automatic.fields["degree"], automatic.se) == ([0, 0], 1, None)


def test_six_usable_bins_and_degree_seven_are_refused():
    with pytest.raises(EstimationError, match=r"'top'.*degree 7: 6 usable bins"):
        finding(counts=counts(SPIKE[7:14]), **KINK, window=[0, 0], degree=7)


@pytest.mark.parametrize("keys", [{}, {"bins": "left"}, {"bins": "right"}, {"scale": "log", "width": 0.002}])
def test_the_same_sample_as_rows_and_as_counts(keys):
    rows = finding(people(np.round(incomes(1))), **TOP | keys, draws=0)
    shape = {key: own for key, own in keys.items() if key != "width"}
    binned = finding(counts=rows.bins.select("lower", "count").reverse(), **KINK, **shape, draws=0)
    assert binned.elasticity == pytest.approx(rows.elasticity, rel=1e-9)
    assert (binned.fields["window"], binned.n) == (rows.fields["window"], rows.n)
    assert binned.bins["lower"].to_numpy() == pytest.approx(rows.bins["lower"].to_numpy())


def test_a_table_keeps_its_own_edges_and_may_skip_empty_bins():
    table = counts([100, 100, 0, 100, 100, 150, 100, 100, 100, 100, 100])
    found = finding(counts=table.filter(pl.col("count") > 0), **KINK | {"kink": 50_030}, window=[0, 0], degree=0)
    assert found.fields["excess_mass"] == pytest.approx(60)
    assert found.bins["lower"].to_numpy() == pytest.approx(table["lower"].to_numpy())
    assert "no row for 1 bin" in found.warnings[-1]


def test_suppressed_bins_are_left_out_of_the_fit_and_refused_in_the_window():
    values = [100 + 3 * j for j in range(31)]
    values[14:18] = [value + 500 for value in values[14:18]]

    def hiding(place, **keys):
        return finding(counts=counts([None if j == place else own for j, own in enumerate(values)]), **KINK, **keys)

    found = hiding(3, draws=0)
    assert (found.fields["window"], found.fields["excess_mass"]) == ([-1, 2], pytest.approx(2000))
    assert "suppressed" in found.warnings[0]
    assert "stops at a suppressed bin" in hiding(18, draws=0).warnings[1]
    for place, keys in [(16, {"window": [-1, 2]}), (16, {}), (15, {})]:
        with pytest.raises(EstimationError, match=f"Bin {place - 15} lies inside the window"):
            hiding(place, **keys)


def test_groups_are_split_or_added_up():
    table = pl.concat(
        counts([*SPIKE[:10], spike, *SPIKE[11:]]).with_columns(Sex=pl.lit(sex))
        for sex, spike in [("f", 300), ("m", 150)]
    )
    keys = KINK | {"counts": table, "window": [0, 0], "draws": 0}
    assert [(own.group, round(own.fields["excess_mass"])) for own in findings(**keys, by="sex")] == [
        ({"sex": "f"}, 200),
        ({"sex": "m"}, 50),
    ]
    assert finding(**keys).fields["excess_mass"] == pytest.approx(250)
    assert finding(**keys, where="sex = 'm'").fields["excess_mass"] == pytest.approx(50)


def test_kinks_and_rates_can_come_from_the_schedule():
    tax = schedule([(2010, 0, 0.42), (2010, 50_000, 0.52)])
    found = finding(tax=tax, counts=counts(SPIKE).with_columns(year=2010), bracket=-1, draws=0)
    assert found.elasticity == pytest.approx(finding(counts=counts(SPIKE), **KINK, draws=0).elasticity)


def test_counts_that_are_not_people_get_the_residual_bootstrap():
    weighted = np.random.default_rng(0).normal(100, 5, 21) + 200 * (np.arange(21) == 10)
    found = finding(counts=counts(weighted), **KINK)
    assert "resamples residuals" in found.warnings[0]
    assert found.se == finding(counts=counts(weighted), **KINK, bootstrap="residuals").se


FLAT = counts(SPIKE)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (FLAT.with_columns(count=-1.0), {}, "'count' must be zero or more"),
        (FLAT.drop("count"), {}, "no column 'count'"),
        (pl.concat([FLAT, FLAT.head(1)]), {}, "two rows for the same bin"),
        (FLAT.with_columns(pl.col("lower").replace(50_250, 50_290)), {}, "bins of one width"),
        (FLAT.with_columns(upper=pl.col("lower").replace(50_950, 99_000) + 100), {}, "bins of one width"),
        (FLAT, {"width": 50}, "width 100, not 50"),
        (FLAT, {"kink": 70_000}, "both sides of the kink"),
        (FLAT, {"kink": None}, "no column 'bin'"),
        (FLAT, {"kink": {2010: 50_000}}, "no column 'year'"),
    ],
)
def test_a_faulty_table_is_refused(table, keys, message):
    with pytest.raises((DataError, StudyError), match=message):
        finding(counts=table, **KINK | keys)


def test_released_bins_with_moving_kinks_are_analyzed_outside(tmp_path):
    kinks = {2010: 50_000, 2011: 53_333}
    frame = pl.concat(people(incomes(year, kink=kink), year) for year, kink in kinks.items())
    thinned = (pl.col("year") == 2010) & pl.col("income").is_between(47_150, 47_249)
    frame.filter(~thinned).write_parquet(tmp_path / "incomes.parquet")
    common = '[[bunching]]\nname = "{}"\nrates = [0.42, 0.52]\nwindow = [-3, 3]\ndegree = 1\ndraws = 0\n'
    moving, bins = "kink = { 2010 = 50000, 2011 = 53333 }\n", 'counts = "out/release/bins/top.csv"\n'
    register = '[register]\nfiles = "incomes.parquet"\nid = "id"\nincome = "income"\n'
    run_text(tmp_path, register + common.format("top") + moving + "width = 100\nrange = [-30, 30]\n")
    released = pl.read_csv(tmp_path / "out/release/bins/top.csv")
    assert released.filter(year=2010, bin=-28)["count"].item() is None

    study = common.format("given") + bins + moving + common.format("implied") + bins
    given, implied = run_text(tmp_path, study, out="outside")["estimates"]
    pooled = released.group_by("bin").agg(pl.col("count").sum(), hidden=pl.col("count").has_nulls()).sort("bin")
    used, window = pooled.filter(~pl.col("hidden"), pl.col("bin").abs() > 3), pooled.filter(pl.col("bin").abs() <= 3)
    line = np.polyval(np.polyfit(used["bin"], used["count"], 1), window["bin"])
    assert given["normalized_excess"] == pytest.approx((window["count"].sum() - line.sum()) / line.mean())
    assert implied["elasticity"] == pytest.approx(given["elasticity"])


@pytest.mark.parametrize("short", [0.01, 1])
def test_an_upper_edge_just_short_of_the_next_bin_does_not_narrow_the_bins(short):
    found = finding(counts=FLAT.with_columns(upper=pl.col("lower") + 100 - short), **KINK, draws=0)
    assert found.fields["dz"] == pytest.approx(50_000 * np.expm1(0.001), rel=1e-9)


def test_a_series_that_lacks_bins_is_not_added_up_silently():
    table = pl.concat([FLAT.with_columns(sex=pl.lit("f")), FLAT[3:-3].with_columns(sex=pl.lit("m"))])
    assert "no row for 6 bins" in finding(counts=table, **KINK, draws=0).warnings[-1]


@pytest.mark.parametrize("notch", [False, True])
def test_unknown_bins_at_the_ends_do_not_stop_the_search_for_the_window(notch):
    values = [*SPIKE[:11], 70, 70, *SPIKE[13:]] if notch else SPIKE
    keys = KINK | {"notch": notch, "degree": 0, "draws": 0}
    expected = finding(counts=counts(values), **keys)
    beyond = finding(counts=counts(values), **keys, range=[-50, 50])
    suppressed = finding(counts=counts([None] * 20 + values + [None] * 20), **keys)
    assert [beyond.elasticity, suppressed.elasticity] == pytest.approx([expected.elasticity] * 2)


def test_a_guessed_code_page_gets_a_warning(tmp_path):
    path = tmp_path / "bins.csv"
    path.write_bytes(FLAT.with_columns(town=pl.lit("Køge")).write_csv().encode("cp1252"))
    keys = KINK | {"counts": path, "by": "town", "draws": 0}
    assert "windows-1252" in finding(**keys).warnings[0]
    assert not finding(**keys, encoding="windows-1252").warnings


@pytest.mark.parametrize(("made", "read"), [("right", "centered"), ("right", "left"), ("left", "right")])
def test_released_bins_are_not_read_with_the_kink_in_their_neighbor(made, read):
    rows = finding(people(incomes(1, friction=0)), **TOP, bins=made, draws=0)
    with pytest.raises(StudyError, match=f'Set `bins = "{made}"`'):
        finding(counts=rows.bins, **KINK, bins=read, draws=0)
    assert finding(counts=rows.bins, **KINK, bins=made, draws=0).elasticity == pytest.approx(rows.elasticity)


@pytest.mark.parametrize("rates", [[42, 52], ["42%", "52%"], {2010: [42, 52]}])
def test_rates_in_percent_get_one_message(rates):
    with pytest.raises(StudyError, match=r"^rates: write rates as fractions[^\n]*$"):
        finding(counts=FLAT, kink=50_000, rates=rates)


def test_shares_in_place_of_counts_are_refused_as_such():
    shares = counts(SPIKE).with_columns(pl.col("count") / 50_000)
    with pytest.raises(DataError, match="If they are shares"):
        finding(counts=shares, **KINK)
