"""Groups from the law, `by`, refusals and warnings."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy import stats

import eti_panel as eti
from tests.methods.reform import world
from tests.methods.reform.world import FRACTILES, GROUPS, STUDY, reform
from tests.support import assert_same, run_text

DESIGNS = {
    "event_study": STUDY,
    "trend_differentials": {"design": "trend_differentials", "bins": [21_000, 30_000, 40_000, 55_000, 80_000]},
    "cross_sections": {"design": "cross_sections", "years": [2004, 2009]},
}
each_design = pytest.mark.parametrize("keys", DESIGNS.values(), ids=DESIGNS)


def tax_due(rows):
    index = pl.Series(world.INDEX[rows["year"].to_numpy() - 2001])
    top = pl.when(pl.col("year") < 2007).then(0.2).otherwise(0.05)
    above = [(pl.col("income") - lower * index).clip(0) for lower in (0, 20_000, world.TOP)]
    return rows.select(0.2 * above[0] + 0.1 * above[1] + top * above[2]).to_series()


def test_the_law_takes_those_above_the_threshold_and_controls_some_way_below():
    low, high = world.TOP / 1.1**9, world.TOP / 1.1**2
    given = reform(**STUDY, treated="assigned_income >= 60000", control=f"assigned_income between {low} and {high}")
    found = reform(**STUDY)
    assert (found.n, found.elasticity) == (given.n, pytest.approx(given.elasticity))


def test_a_threshold_that_slips_a_little_treats_nobody():
    slips = (pl.col("year") >= 2007) & (pl.col("rate") == 0.3)
    tax = world.schedule().with_columns(lower=pl.when(slips).then(pl.col("lower") * 1.04).otherwise("lower"))
    assert reform(tax=tax, **STUDY).treated_persons == reform(**STUDY).treated_persons


def test_a_rise_in_the_rate_finds_the_same_groups():
    rise, cut = reform(tax=world.schedule(0.6), **STUDY), reform(**STUDY)
    assert rise.n == cut.n
    assert rise.by_year[-1]["first_stage"] < 0 < cut.by_year[-1]["first_stage"]


def test_the_laws_fractiles_start_at_the_threshold():
    real = world.priced(world.frame()).filter(year=2006)["real"]
    found = reform(**DESIGNS["cross_sections"]).percentiles
    assert found["treated"] == [pytest.approx(100 * (real < world.TOP).mean(), abs=0.6), 100]
    assert found["control"][1] == pytest.approx(100 * (real < world.TOP / 1.21).mean(), abs=0.6)


@each_design
def test_a_calculator_gives_what_its_schedule_does(keys):
    found, expected = reform(tax={"calculator": tax_due}, **keys), reform(**keys)
    assert (found.elasticity, found.se) == pytest.approx((expected.elasticity, expected.se), rel=1e-3)


@each_design
def test_a_base_may_do_without_a_column_and_rows_that_it_cannot_tax_are_counted(keys):
    lenient, strict = (
        reform(tax={"schedule": world.schedule(), "base": f"income + 0 * {term}"}, **keys)
        for term in ("coalesce(children, 0)", "children")
    )
    plain = reform(**keys)
    assert (lenient.n, lenient.elasticity) == (plain.n, pytest.approx(plain.elasticity, rel=1e-3))
    steps = {step["step"]: before["rows"] - step["rows"] for before, step in pairwise(strict.sample)}
    assert sum(lost for step, lost in steps.items() if step.startswith("marginal rate is known")) > 0


@each_design
def test_by_equals_where(keys):
    groups = reform(**keys, by="sex")
    assert [found.group for found in groups] == [{"sex": 0}, {"sex": 1}]
    found, alone = groups[1], reform(**keys, where="sex = 1")[0]
    assert_same([found.elasticity, found.se, found.n], [alone.elasticity, alone.se, alone.n])


@each_design
def test_whole_weights_give_the_estimate_of_repeated_people(keys):
    rows = world.frame(1000).with_columns(w=1.0 + pl.col("sex"))
    twins = pl.concat([rows, rows.filter(sex=1).with_columns(pl.col("pid") + 10_000)])
    assert reform(rows, weight="w", **keys).elasticity == pytest.approx(reform(twins, **keys).elasticity, rel=1e-8)


def test_partitions_change_nothing_and_every_row_is_counted(tmp_path):
    study = world.study_text(tmp_path, world.frame())
    for design in DESIGNS:
        study += f'[[reform]]\nname = "{design}"\ndesign = "{design}"\nyear = 2007\ncontrols = ["sector", "children"]\n'
    whole = run_text(tmp_path, study)["estimates"]
    parts = run_text(tmp_path, study, partition_bytes=150_000, out="parts")["estimates"]
    for one, other in zip(whole, parts, strict=True):
        assert (other["elasticity"], other["se"]) == pytest.approx((one["elasticity"], one["se"]), rel=1e-8)
        assert other["sample"] == one["sample"]
        rows = [step["rows"] for step in one["sample"]]
        assert (rows[0], rows[-1]) == (world.frame().height, one["n"])
        assert (tmp_path / "out" / "release" / "figures" / f"{one['name']}.png").exists()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        *(({**keys, "year": 2006}, "the law of 2006 changes nobody's marginal rate") for keys in DESIGNS.values()),
        ({**STUDY, **GROUPS, "year": 2009}, "the law of 2009 changes nobody's marginal rate"),
        ({**STUDY, **GROUPS, "treated": "assigned_income > 1e9"}, "the treated group is empty: nobody .* > 1e9"),
        ({**STUDY, **GROUPS, "control": "assigned_income < 0"}, "the control group is empty"),
        ({**STUDY, "treated": "sex = 7", "control": "sex = 8"}, "both empty"),
        ({**STUDY, **GROUPS, "control": "assigned_income between 62000 and 69000"}, "treated and the controls alike"),
        ({**STUDY, **GROUPS, "control": "sex = 1"}, "some people meet both"),
        ({**STUDY, **GROUPS, "where": "year <> 2006"}, "empty in 2006, the reference year"),
        ({**STUDY, "where": "sex = 7"}, "no row is left after the step 'where sex = 7'"),
        ({**STUDY, "assign_years": [1999]}, "needs the year 1999"),
        ({**STUDY, "assign_years": [2007]}, "must lie before 2007"),
        ({**STUDY, "treated": "sex = 1"}, "give both"),
        ({**STUDY, "controls": "childs"}, "Did you mean 'children'"),
        ({**STUDY, "by": "pid"}, "at most 200 groups"),
        ({"design": "trend_differentials", "span": 5}, "need the year 2011"),
        ({"design": "trend_differentials", "bins": [1e8, 1e9]}, "no row is left .* lowest bin"),
        ({"design": "trend_differentials", "assign_years": [2001]}, "applies to design"),
        ({**FRACTILES, **GROUPS}, "may read income_percentile alone"),
        ({**FRACTILES, "treated": "income_percentile > 99"}, "the treated group is empty"),
        ({**FRACTILES, "control": "income_percentile in (3, 5)"}, "one unbroken range"),
    ],
)
def test_refusals_name_their_cause(keys, reason):
    with pytest.raises(eti.EtiError, match=reason):
        reform(**keys)


@each_design
def test_a_group_without_the_treated_says_so_beside_the_others(keys):
    rows = world.frame().filter((pl.col("sex") == 0) | (pl.col("income").max().over("pid") < 45_000))
    sound, empty = reform(rows, **keys, by="sex")
    assert sound.se > 0
    assert empty.elasticity is None
    assert "cannot be estimated" in empty.warnings[0]


def with_drift(slope, since, persons=2500):
    """Incomes fan out by `slope` a year."""
    level = pl.col("income").log().mean().over("pid") - 10.5
    rows = world.frame(persons, messy=False)
    return rows.with_columns(pl.col("income") * (slope * level * (pl.col("year") - since).clip(0)).exp())


@pytest.mark.parametrize(
    ("design", "since", "words"),
    [
        ("event_study", 2001, "do not move in parallel"),
        ("cross_sections", 2001, "do not move in parallel"),
        ("trend_differentials", 2006, "validation test rejects"),
    ],
)
def test_each_design_warns_where_incomes_fan_out_and_only_there(design, since, words):
    assert reform(with_drift(0, since), **DESIGNS[design]).warnings == ()
    found = reform(with_drift(0.04, since), **DESIGNS[design])
    assert (found.fields.get("pre_trend_test") or found.validation_test)["matters"]
    first, *others = found.warnings
    assert words in first
    assert ["half as much" in warning for warning in others] == [True] * (design == "event_study")


@pytest.mark.parametrize(("slope", "first", "matters"), [(1e-3, 2004, False), (4e-3, 2005, True)])
def test_a_trend_is_warned_of_by_the_bias_that_it_leaves_over_all_the_years(slope, first, matters):
    """Nobody responds. The second trend moves the elasticity by under 0.02 in the one year that shows it."""
    rows = with_drift(0, 2001).with_columns(level=pl.col("income").log().mean().over("pid"))
    calm = (pl.col("level") + slope * (pl.col("level") - 10) * (pl.col("year") - 2006)).exp()
    noise = pl.Series(np.exp(np.random.default_rng(0).normal(0, 1e-3, rows.height)))
    rows = rows.with_columns(income=calm * noise * world.INDEX[rows["year"] - 2001])
    found = reform(rows, **STUDY | {"years": [first, 2010]}, **GROUPS)
    assert found.pre_trend_test["p_value"] < 1e-6
    assert (found.elasticity > 0.02) == found.pre_trend_test["matters"] == bool(found.warnings) == matters


def test_the_test_of_trends_allows_for_few_clusters():
    rows = world.frame().with_columns(pl.col("region") % 8)
    test = reform(rows, **FRACTILES, cluster="region").pre_trend_test
    assert test["df"] == 5
    assert test["p_value"] == pytest.approx(stats.f.sf(test["statistic"] / 5 * 3 / 7, 5, 3))


def test_absorbing_what_the_groups_differ_in_mends_an_event_study():
    rich = pl.col("income").mean().over("pid") > 55_000
    rows = world.frame(messy=False).with_columns(graduate=(rich ^ (pl.col("region") < 8)).cast(int))
    rows = rows.with_columns(pl.col("income") * (0.02 * pl.col("graduate") * (pl.col("year") - 2002)).exp())
    biased, mended = (reform(rows, **STUDY, **GROUPS, absorb=absorb) for absorb in ([], [["graduate", "year"]]))
    assert biased.ci[0] > 0.5
    assert biased.warnings
    assert mended.elasticity == pytest.approx(0.4, abs=0.05)
    assert not mended.warnings


def test_a_law_that_differs_by_group_is_noted_unless_the_group_is_a_cluster():
    tax = {"schedule": world.schedule().join(pl.DataFrame({"region": range(40)}), how="cross"), "by": "region"}
    assert "The law differs by 'region'" in reform(tax=tax, **STUDY).rests_on[-1]
    assert reform(tax=tax, **STUDY, cluster="region").rests_on == reform(**STUDY).rests_on


def test_cross_sections_need_no_person_twice():
    rows, keys = world.frame(), {**FRACTILES, "years": [2005, 2008]}
    linked, unlinked = reform(rows, **keys), reform(rows.with_columns(pid=pl.int_range(pl.len())), **keys)
    assert unlinked.elasticity == pytest.approx(linked.elasticity)
    assert unlinked.se > 2 * linked.se


def test_a_control_mends_cross_sections_whose_people_change():
    """Half of a rich town joins the register at the reform."""
    rich = (pl.col("income").mean().over("pid") > 90_000) & (pl.col("region") < 20)
    rows = world.frame(10_000, messy=False).with_columns(town=rich).filter(pl.col("year").is_between(2005, 2008))
    entering = rows.filter(~pl.col("town") | (pl.col("year") >= 2007) | (pl.col("sex") == 0))
    whole, biased = reform(rows, **FRACTILES), reform(entering, **FRACTILES)
    mended = reform(entering, **FRACTILES, controls="town")
    assert biased.ci[0] > whole.elasticity + 0.05
    assert mended.elasticity == pytest.approx(whole.elasticity, abs=0.03)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"assign_years": [2005, 2006], "years": [2004, 2010]}, "assigned on years that are also shown"),
        ({**STUDY, "years": [2006, 2010]}, "cannot be tested"),
        ({**STUDY, "controls": "sex"}, "leave nothing of 'sex'"),
        ({**STUDY, "cluster": "sector"}, "fewer than 30 clusters"),
        ({**STUDY, **GROUPS, "treated": "assigned_income > 160000"}, "fewer than 30 people"),
    ],
)
def test_other_warnings(keys, words):
    assert any(words in warning for warning in reform(**keys).warnings)
