"""What a reader can work out from the tables of [[describe]] and [[reform]], alone and by differences."""

import json
import tomllib

import polars as pl
import pytest

from eti_panel.engine.workers import Workers
from eti_panel.methods.dispatch import estimate
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.report.disclosure.control import control
from eti_panel.report.record import RunRecord
from eti_panel.study.options import Study
from eti_panel.study.steps import prepare
from tests.methods.indirect.support import YEARS, pareto_tailed, responding, schedule
from tests.methods.reform import world
from tests.support import in_memory

PID = pl.col("pid")
RICH = world.frame(messy=False).group_by("pid").agg(pl.min("income")).sort("income")["pid"][-3:].to_list()
ROWS = world.frame(messy=False).with_columns(
    island=pl.when(PID.is_in(RICH)).then(pl.lit("Rockall")).otherwise(pl.format("isle {}", PID % 7 % 3)),
    prize=pl.when(RICH[0] == PID).then(987_654.0).otherwise(0.0),
    bonus=pl.when(PID % 50 == 0).then(1000.0 + PID).otherwise(0.0),
    hours=pl.when(PID % 11 > 0).then(30.0 + PID % 13),
)


def released(*tables, rows=ROWS, more=""):
    """Each table is its kind and its keys."""
    text = '[register]\nid = "pid"\nincome = "income"\n' + more
    for kind, keys in tables:
        text += f"\n[[{kind}]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    given = tomllib.loads(text) | {"tax": {"schedule": world.schedule()}, "prices": {"index": world.PRICES}}
    study = Study.parse(given | {"register": given["register"] | {"files": rows}})
    findings = estimate(study.analyses, prepare(study, Workers(), in_memory))
    return control(RunRecord(findings=tuple(findings), disclosure=study.disclosure, study_text=text))


def table(name, columns="income", **keys):
    return "describe", {"name": name, "columns": columns, **keys}


def reform(name, **keys):
    return "reform", {"name": name, "year": 2007, **keys}


def means(results, name, place=0):
    """For each group, or None where it is blank."""
    return [None if found.withheld else found.rows[place]["mean"] for found in results if found.name == name]


def test_a_small_group_loses_its_label_and_takes_another_with_it():
    results = released(table("all"), table("islands", by="island"))
    assert "Rockall" not in repr(results.estimates) + repr(results.disclosure)
    assert None not in means(results, "all")
    assert means(results, "islands").count(None) == 2
    assert [found.n for found in results["islands"]].count(None) == 2


def test_a_total_that_is_nearly_one_persons_is_blank_and_a_common_one_is_not():
    results = released(table("t", ["prize", "bonus"]))
    assert set(results[0].rows[0].values()) == {"prize", None}
    assert means(results, "t", 1) == [pytest.approx(ROWS["bonus"].mean())]


def test_the_dominance_rule_blanks_a_mean():
    rows = ROWS.with_columns(bonus=pl.col("bonus") + pl.col("prize"))
    assert means(released(table("t", "bonus"), rows=rows), "t") != [None]
    assert means(released(table("t", "bonus"), rows=rows, more="[disclosure]\ndominance = 0.5"), "t") == [None]


def test_few_people_with_many_rows_have_a_mean_but_no_quantiles():
    (row,) = released(table("t", where="pid < 1020"))[0].rows
    assert (row["n"], row["p10"], row["p50"], row["p90"]) == (200, None, None, None)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"where": f"pid <> {RICH[0]}"}),
        ({}, {"where": "island <> 'Rockall'"}),
        ({"where": f"pid <> {RICH[0]}"}, {"where": f"pid <> {RICH[1]}"}),
        ({"by": "sex"}, {"where": "sex = 1 and pid not between 1000 and 1007"}),
        ({"by": ["sex", "sector"]}, {"by": "sector", "where": "pid > 1002"}),
        ({"columns": "bonus"}, {"columns": "bonus", "where": "pid > 1040"}),
    ],
    ids=["one person", "thirty rows", "a swap", "one group", "a margin", "one of them has the amount"],
)
def test_two_tables_that_differ_by_few_people_are_not_both_shown(first, second):
    results = released(table("first", **first), table("second", **second))
    assert set(means(results, "second")) == {None}
    assert any("'first', 'second' rest on almost the same people" in text for text in results.disclosure["to_check"])
    assert str(RICH[0]) not in repr(results.disclosure) + results[-1].specification


def test_three_tables_that_leave_one_person_over_are_not_all_shown():
    rest = f"pid <> {RICH[0]} and sex = "
    results = released(table("all"), table("men", where=rest + "0"), table("women", where=rest + "1"))
    assert None in [*means(results, "all"), *means(results, "men"), *means(results, "women")]


def test_tables_that_differ_by_many_people_or_by_none_lose_nothing():
    wheres = ["true", "pid >= 1030", "year = 2003", "year = 2004", "sex = 0", "sex = 1"]
    results = released(*(table(where, where=where) for where in wheres), table("by", by=["sex", "year"]))
    assert results.disclosure["suppressed"] == []


def test_a_table_does_not_complete_the_counts_of_an_estimate():
    """The table's count of known hours is the total of the groups' samples, which no flow shows."""
    model = "iv", {"name": "model", "by": "island", "controls": "hours", "income_control": "none"}
    alone, both = (released(*tables, more="[panel]") for tables in ([model], [model, table("t", "hours")]))
    total, shown = both["t"].rows[0]["n"], [found.n for found in both["model"] if found.n]
    assert len(shown) == 2
    assert total - sum(shown) > 1000
    assert len([found for found in alone if found.n]) == 3, "without the table, nothing needs to be blank"


def test_a_count_that_an_estimate_hides_is_not_in_a_table():
    model = "iv", {"name": "model", "by": "island", "income_control": "none"}
    hidden = next(found for found in released(model, more="[panel]") if found.n is None).group["island"]
    results = released(model, table("t", where=f"island = '{hidden}'"), more="[panel]")
    assert (results["t"].n, *results["t"].rows[0].values()) == (None, "income", *[None] * 6)


def test_a_reform_with_few_treated_is_withheld_however_many_controls():
    keys = {**world.STUDY, **world.GROUPS, "treated": f"pid in ({RICH[0]}, {RICH[1]})"}
    results = released(reform("few", **keys))
    assert (results[0].withheld, results[0].elasticity, results[0].tables) == (True, None, {})


def test_a_year_with_few_treated_is_blank_in_the_table_and_the_field():
    where = f"year < 2010 or income < 55000 or pid = {RICH[0]}"
    (found,) = released(reform("r", **world.STUDY, **world.GROUPS, where=where))
    blank = found.tables["by_year"].filter(pl.col("difference").is_null())["year"].to_list()
    assert 2010 in blank
    assert len(blank) == 2, "the pooled estimate would give a lone blank year away"
    assert [row["year"] for row in found.by_year] == [year for year in range(2004, 2011) if year not in blank]


def test_a_thin_bin_is_blank():
    top = world.priced(ROWS).filter(year=2006)["real"].sort()[-4]
    (found,) = released(reform("r", design="trend_differentials", bins=[21_000, 30_000, 40_000, 70_000, top]))
    assert found.tables["by_bin"]["growth_over"][-1] is None
    assert top not in [row["lower"] for row in found.by_bin]


@pytest.mark.parametrize(
    ("keys", "name", "column"),
    [
        ({**world.STUDY, **world.GROUPS}, "by_year", "treated"),
        (world.FRACTILES, "by_year", "treated"),
        ({"design": "trend_differentials", "bins": [21_000, 30_000, 40_000, 70_000]}, "by_bin", "growth_over"),
    ],
)
def test_two_reforms_that_differ_by_one_person_do_not_both_show_the_point(keys, name, column):
    results = released(reform("first", **keys), reform("second", **keys, where=f"pid <> {RICH[0]}"))
    first, second = (found.tables[name][column] for found in results)
    assert first[-1] is None or second[-1] is None
    assert any("almost the same people" in text for text in results.disclosure["to_check"])
    apart = released(reform("first", **keys), reform("second", **keys, where="sex = 1"))
    assert apart.disclosure["suppressed"] == []


def test_an_id_in_a_reforms_groups_is_masked():
    keys = {**world.STUDY, **world.GROUPS, "treated": "assigned_income > 70000 and pid <> 7654321"}
    (found,) = released(reform("r", **keys))
    assert "pid <> ?" in found.specification
    assert "7654321" not in found.specification


def test_the_bins_of_indirect_inference_give_away_no_bin_that_bunching_hides():
    law = pl.DataFrame({"year": YEARS}).join(pl.DataFrame({"lower": [0, 120_000], "rate": [0.3, 0.5]}), how="cross")
    rows = responding(pareto_tailed(20_000), schedule((120_000, 0.5)))
    study = Study.parse(
        {
            "register": {"files": rows, "id": "pid", "income": "income"},
            "tax": {"schedule": law},
            "bunching": [{"name": "yearly", "method": "likelihood", "bracket": 1, "by": "year"}],
            "indirect": [{"name": "pooled", "distribution": "local"}],
        }
    )
    findings = tuple(estimate(study.analyses, prepare(study, Workers(), in_memory)))

    def side_by_side(min_cell):
        results = control(RunRecord(findings=findings, disclosure=DisclosureOptions(min_cell=min_cell)))
        yearly = pl.concat(found.bins for found in results["yearly"])
        sums = yearly.group_by("bin").agg(pl.col("count").sum(), blank_years=pl.col("count").null_count())
        return results["pooled"].tables["around_thresholds"].join(sums, "bin").drop_nulls("observed")

    whole, protected = side_by_side(1), side_by_side(10)
    assert whole["observed"].to_list() == whole["count"].to_list()
    assert protected["blank_years"].max() > 1
    assert 1 not in protected["blank_years"]
