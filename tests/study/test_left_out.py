"""Rows that `where` leaves out cause no refusal, and the same rows do without it."""

import polars as pl
import pytest

import eti_panel as eti
from tests.study.world import TAX, YEARS, findings, people, study

ROWS = people().with_columns(wage=pl.col("income") / 1800, hours=(pl.col("pid") % 4 * 13).cast(pl.Float64))
STRANGERS = ROWS.filter(pl.col("pid") <= 30).with_columns(pl.col("pid") + 1000)
FAULTS = {
    "group": (STRANGERS.with_columns(region=pl.lit("Abroad")), "pid < 1000", "lacks"),
    "weight": (STRANGERS.with_columns(w=-1.0), "w > 0", "zero or more"),
    "expression": (STRANGERS.with_columns(sex=pl.lit(0, pl.Int64)), "sex > 0 and ln(sex) >= 0", "fails on some rows"),
    "year": (STRANGERS.with_columns(pl.col("year") + 10), "year < 2010", "lacks"),
}
ANALYSES = {
    "panel": "[panel]\nspan = 1\nmin_income = 100\nmin_percentile = 1\n{where}\n"
    '[[iv]]\nname = "a"\nincome_control = "log"',
    "iv": '[panel]\nspan = 1\n[[iv]]\nname = "a"\nincome_control = "log"\n{where}',
    "bunching": '[[bunching]]\nname = "a"\nbracket = -1\nwidth = 2000\n'
    'range = [-12, 12]\nwindow = [0, 0]\ndegree = 2\nby = "year"\n{where}',
    "describe": '[[describe]]\nname = "a"\ncolumns = ["income", "marginal_rate"]\n{where}',
    "trends": '[[reform]]\nname = "a"\ndesign = "trend_differentials"\nyear = 2004\nspan = 1\n{where}',
    "cross sections": '[[reform]]\nname = "a"\ndesign = "cross_sections"\nyear = 2004\n'
    'treated = "income_percentile >= 80"\ncontrol = "income_percentile < 80"\n{where}',
    "budget_set": '[[budget_set]]\nname = "a"\n{where}',
    "reform": '[[reform]]\nname = "a"\ndesign = "event_study"\nyear = 2004\nassign_years = [2001]\n'
    'treated = "assigned_income > 60000"\ncontrol = "assigned_income < 50000"\n{where}',
}


def written(folder, rows, analysis, where):
    pl.DataFrame({"year": YEARS, "index": range(100, 105)}).write_csv(folder / "cpi.csv")
    tables = f'[columns]\ntaxed = "income + 0 * ln(sex)"\n{TAX}[prices]\nindex = "cpi.csv"\n'
    return study(folder, rows, tables + analysis.format(where=where and f'where = "{where}"'), 'weight = "w"', "taxed")


@pytest.mark.parametrize("kind", ANALYSES)
def test_faults_in_rows_that_where_leaves_out(tmp_path, kind):
    expected = findings(written(tmp_path, ROWS, ANALYSES[kind], ""))
    rows = pl.concat(
        [ROWS, *(bad.with_columns(pl.col("pid") + 100 * n) for n, (bad, _, _) in enumerate(FAULTS.values()))]
    )
    path = written(tmp_path, rows, ANALYSES[kind], "pid < 1000")
    found = findings(path)
    assert [(f.n, f.elasticity) for f in found] == [(f.n, pytest.approx(f.elasticity)) for f in expected]
    assert found[0].n > 0
    assert eti.validate(path).ok


@pytest.mark.parametrize("fault", FAULTS)
def test_the_same_rows_are_refused_where_they_are_used(tmp_path, fault):
    bad, where, refusal = FAULTS[fault]
    rows = pl.concat([ROWS, bad])
    path = written(tmp_path, rows, ANALYSES["panel"], where)
    assert eti.run(path, tmp_path / "out")[0].n > 0
    with pytest.raises(eti.DataError, match=refusal):
        eti.run(written(tmp_path, rows, ANALYSES["panel"], "pid <> 5"), tmp_path / "out")
    assert refusal in " ".join(eti.validate(path).problems)


def test_each_analysis_answers_for_the_columns_that_it_reads(tmp_path):
    tables = '[columns]\nx = "ln(hours)"\ny = "2 * x"\n[[describe]]\nname = "a"\ncolumns = "income"\n'
    tables += '[[describe]]\nname = "b"\ncolumns = "y"\nwhere = "{}"'
    assert [f.n for f in findings(study(tmp_path, ROWS, tables.format("hours > 0")))] == [3000, 2250]
    for where in ("sex = 1", "x > 0"):
        with pytest.raises(eti.DataError, match="fails on some rows"):
            findings(study(tmp_path, ROWS, tables.format(where)))
