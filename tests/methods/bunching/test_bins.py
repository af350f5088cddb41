import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eti_panel as eti
from eti_panel.errors import DataError, EstimationError, StudyError
from tests.methods.bunching.world import TOP, finding, findings, incomes, people, schedule, table
from tests.support import run_text

ON_EDGES = [49_900, 49_950, 50_000, 50_000, 50_050, 50_100, 50_100, 50_100]
SMALL = TOP | {"range": [-2, 2], "window": [0, 0], "degree": 0, "draws": 0}


@pytest.mark.parametrize(
    ("bins", "first_edge", "expected"),
    [("centered", 49_750, [0, 1, 3, 4, 0]), ("left", 49_800, [0, 2, 3, 3, 0]), ("right", 49_700, [0, 1, 3, 4, 0])],
)
@pytest.mark.parametrize("unit", [1, 0.001, 1 / 7.46038, 1e6])
def test_incomes_on_an_edge_follow_the_convention_in_any_currency(bins, first_edge, expected, unit):
    keys = SMALL | {"kink": 50_000 * unit, "width": 100 * unit, "bins": bins}
    found = finding(people(np.array(ON_EDGES) * unit), **keys)
    assert found.bins["count"].to_list() == expected
    assert found.bins["lower"].to_numpy() == pytest.approx((first_edge + 100 * np.arange(5)) * unit)
    assert found.bins["upper"].to_numpy() == pytest.approx((first_edge + 100 * np.arange(1, 6)) * unit)


@pytest.mark.parametrize("unit", [1e-4, 1 / 7.46038, 1e5])
@pytest.mark.parametrize("method", ["polynomial", "saez", "lognormal"])
def test_results_do_not_change_with_the_currency(unit, method):
    income = np.round(incomes(1) / 25) * 25
    extras = {"round_numbers": [500], "extra_bins": [51_200]} if method == "polynomial" else {}

    def run(factor):
        amounts = {
            key: np.multiply(own, factor).tolist() for key, own in (extras | {"kink": 5e4, "width": 100}).items()
        }
        return finding(people(income * factor), **TOP | amounts, method=method, draws=30)

    assert (run(unit).elasticity, run(unit).se) == pytest.approx((run(1).elasticity, run(1).se), rel=1e-7)


def test_years_are_pooled_by_distance_to_their_own_kink():
    kinks = {2004: 50_652, 2006: 62_228}
    years = {year: incomes(year, kink=kink) for year, kink in kinks.items()}
    frame = pl.concat([*(people(own, year) for year, own in years.items()), people(incomes(0), 2005)])
    found = finding(frame, **TOP | {"kink": kinks})
    by_hand = {year: np.histogram(own, kinks[year] + 100 * np.arange(-30.5, 31))[0] for year, own in years.items()}
    assert found.bins["count"].to_list() == [*by_hand[2004], *by_hand[2006]]
    assert found.bins.filter(bin=0)["lower"].to_list() == [50_602, 62_178]
    assert found.fields["kink"] == pytest.approx(
        np.average([50_652, 62_228], weights=[n[30] for n in by_hand.values()])
    )
    assert found.elasticity == pytest.approx(np.log1p(found.fields["dz"] / found.fields["kink"]) / np.log(0.58 / 0.48))
    assert dict(found.sample.steps)["the year has a kink"] == 80_000
    near = frame.filter(pl.col("year") != 2005).with_columns(
        bin=((pl.col("income") - pl.col("year").replace(kinks)) / 100).round()
    )
    near = near.filter(pl.col("bin").abs() <= 30)
    assert (found.n, found.persons) == (near.height, near["id"].n_unique())
    distinct = near.group_by("bin").agg(pl.col("id").n_unique()).sort("bin")["id"]
    assert table(found, "counts")["persons"].to_list() == distinct.to_list()


def test_each_person_has_the_kink_and_rates_of_the_own_schedule():
    regions = {"a": (50_000, (0.3, 0.4)), "b": (70_000, (0.3, 0.55))}
    rows = [
        (2010, region, lower, rate)
        for region, (kink, rates) in regions.items()
        for lower, rate in [(0, 0.0), (9_000, rates[0]), (kink, rates[1]), (99_000, rates[1])]
    ]
    frame = pl.concat(
        people(incomes(i, 150_000, kink=kink, rates=rates), first_id=i * 10**6, region=pl.lit(region))
        for i, (region, (kink, rates)) in enumerate(regions.items())
    )
    tax, keys = schedule(rows, ["region"]), {"width": 100, "range": [-30, 30], "window": [-4, 4], "draws": 50}
    each = findings(frame, tax, bracket=-1, by="region", **keys)
    assert [(own.fields["kink"], tuple(own.fields["rates"])) for own in each] == list(regions.values())
    pooled = finding(frame, tax, bracket=2, **keys)
    assert pooled.elasticity == pytest.approx(0.03, abs=3 * pooled.se)
    assert pooled.bins.height == 61
    with pytest.raises(StudyError, match="no bracket 3"):
        finding(frame, tax, bracket=3, **keys)
    with pytest.raises(EstimationError, match=r"'top'.*does not rise at 50,000 in 2010"):
        finding(frame, tax, kink=50_000, **keys)
    with pytest.raises(DataError, match="lacks the group region = b in 2010"):
        finding(frame, schedule(rows[:4], ["region"]), bracket=-1, **keys)


def test_whole_weights_give_the_estimate_of_repeated_rows():
    income, weight = incomes(2), np.random.default_rng(0).integers(0, 4, 40_000)
    for method in ("polynomial", "saez", "lognormal"):
        weighted = finding(people(income, w=weight.astype(float)), weight="w", **TOP, method=method, draws=0)
        repeated = finding(people(income.repeat(weight)), **TOP, method=method, draws=0)
        assert weighted.elasticity == pytest.approx(repeated.elasticity, rel=1e-7)
        assert weighted.bins["count"].equals(repeated.bins["count"])
        assert dict(weighted.sample.steps)["w is positive"] == np.count_nonzero(weight)


def test_bins_in_logs_give_the_exact_elasticity_of_a_large_response():
    keys = TOP | {"width": 0.002, "scale": "log", "draws": 50}
    found = finding(people(incomes(3, 200_000, elasticity=0.4, friction=0)), **keys)
    assert found.elasticity == pytest.approx(0.4, abs=3 * found.se)
    assert found.fields["elasticity_exact"] == pytest.approx(found.elasticity)
    assert (found.bins["upper"] / found.bins["lower"]).to_numpy() == pytest.approx(np.exp(0.002))


def test_one_random_year_is_drawn_from_each_persons_own_years():
    frame = pl.concat(people(incomes(year)[: 30_000 if year == 2012 else 40_000], year) for year in range(2009, 2013))
    found = finding(frame, **TOP, where="year > 2009", one_year_per_person=True, draws=0)
    assert dict(found.sample.steps)["one random year for each person"] == 40_000
    assert found.n == found.persons
    shares = found.bins.group_by("year").agg(pl.col("count").sum()).sort("year")["count"].to_numpy() / found.n
    assert shares == pytest.approx([0.375, 0.375, 0.25], abs=0.015)


def test_anatomy_is_the_weighted_mean_in_each_bin():
    rng = np.random.default_rng(4)
    frame = pl.concat(people(incomes(4, 3_000), year, w=rng.uniform(1, 3, 3_000)) for year in (2010, 2011))
    frame = frame.with_columns(
        share=pl.Series(np.where(rng.random(6_000) < 0.1, np.nan, rng.random(6_000))).fill_nan(None)
    )
    found = table(finding(frame, weight="w", **TOP, anatomy="share", draws=0), "anatomy_1")
    totals = (
        frame.drop_nulls()
        .group_by("id", bin=((pl.col("income") - 50_000) / 100).round())
        .agg(pl.col("w").sum(), total=(pl.col("w") * pl.col("share")).sum())
    )
    total = pl.col("total")
    expected = totals.group_by("bin").agg(
        mean=total.sum() / pl.col("w").sum(), persons=pl.len(), top_share=total.max() / total.sum()
    )
    expected = expected.filter(pl.col("bin").abs() <= 30).sort("bin")
    assert found.select(expected.columns).to_numpy() == pytest.approx(expected.to_numpy())


def test_a_share_is_as_sensitive_as_its_smaller_side():
    frame = people([49_900] * 30 + [50_000] * 40 + [50_100] * 30)
    frame = frame.with_columns(own_firm=pl.col("id").is_between(28, 66).cast(pl.Int64))
    found = table(finding(frame, **SMALL, anatomy="own_firm"), "anatomy_1")
    assert found["persons"].to_list() == [0, 2, 3, 30, 0]


def test_a_group_that_cannot_be_estimated_gets_its_reason():
    frame = pl.concat(
        [people(incomes(5), job=pl.lit("wage")), people(np.full(50, 9e3), first_id=10**6, job=pl.lit("none"))]
    )
    none, wage = findings(frame, **TOP, by="job", draws=0)
    assert (none.group, none.elasticity, none.persons, none.bins["count"].sum()) == ({"job": "none"}, None, 50, 0)
    assert "No income lies near" in none.warnings[0]
    assert wage.elasticity == finding(frame, **TOP, where="job = 'wage'", draws=0).elasticity
    with pytest.raises(EstimationError, match="no row is left after the step 'where job = 'x''"):
        finding(frame, **TOP, where="job = 'x'")


STUDY = """
[register]
files = "*.parquet"
id = "id"
income = "income"
weight = "w"
[[bunching]]
name = "top"
kink = { 2010 = 50000, 2011 = 50100 }
rates = [0.42, 0.52]
width = 200
range = [-14, 14]
draws = 40
by = ["sex"]
[[bunching]]
name = "one_year"
kink = 50000
rates = [0.42, 0.52]
method = "lognormal"
one_year_per_person = true
draws = 40
"""


@settings(max_examples=2)
@given(seed=st.integers(0, 99))
def test_results_do_not_depend_on_order_files_or_partitions(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    traits = {"w": rng.uniform(1, 2, 9_000), "sex": rng.integers(2, size=9_000)}
    frame = pl.concat(people(incomes([seed, year], 9_000, 0.1), year, **traits) for year in (2010, 2011))
    one, many = tmp_path_factory.mktemp("one"), tmp_path_factory.mktemp("many")
    frame.write_parquet(one / "all.parquet")
    for i, piece in enumerate(frame.sample(fraction=1, shuffle=True, seed=seed).iter_slices(7_000)):
        piece.write_parquet(many / f"{i}.parquet")
    whole, split = run_text(one, STUDY)["estimates"], run_text(many, STUDY, 100_000)["estimates"]
    assert len(whole) == 3
    for first, second in zip(whole, split, strict=True):
        assert first["n"] == second["n"]
        assert [first["elasticity"], first["se"]] == pytest.approx([second["elasticity"], second["se"]], rel=1e-9)


def test_python_users_get_the_yearly_bins_as_a_frame():
    register = eti.read_register(people(ON_EDGES), id="id", income="income")
    assert eti.bunching(register, **SMALL).bins.row(2) == (2010, 0, 49_950, 50_050, 3)
