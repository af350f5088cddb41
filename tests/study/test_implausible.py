import re
from functools import partial

import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.registers import build
from eti_panel.study.load import load_study
from eti_panel.study.steps import linked_register
from tests.study.world import REGIONS, TAX, YEARS, people, schedule, study, warnings

ROWS = people()
INCOME, PID, YEAR = pl.col("income"), pl.col("pid"), pl.col("year")
NATIONAL = schedule(["North"]).drop("region")


def spoiled(where, value, column="income"):
    return ROWS.with_columns(pl.when(where).then(value).otherwise(column).alias(column))


def only(found, *words):
    assert len(found) == 1, found
    assert all(word in found[0] for word in words), found


@pytest.mark.parametrize("seed", range(3))
def test_a_clean_register_has_no_warning(tmp_path, seed):
    assert warnings(tmp_path, people(seed=seed), TAX + "[panel]\nspan = 1") == []


def test_an_income_that_is_missing_because_a_part_is(tmp_path):
    rows = ROWS.with_columns(business=pl.when(PID % 5 == 0).then(1000.0 + PID), rent=PID * 1.0)
    columns = '[columns]\nother = "rent + {}"\ntotal = "income + other"\n' + TAX + "[panel]\nspan = 1"
    only(warnings(tmp_path, rows, columns.format("business"), income="total"), "coalesce(business, 0)", "every year")
    steps = {step["step"]: step["rows"] for step in eti.run(tmp_path / "study.toml", tmp_path / "out").sample}
    assert steps["income is known in both years"] == steps["positive income in both years"] == 120 * 4
    assert warnings(tmp_path, rows, columns.format("coalesce(business, 0)"), income="total") == []
    nobody = rows.with_columns(pl.when(PID % 5 == 0).then(name) for name in ("income", "rent"))
    assert warnings(tmp_path, nobody, columns.format("business"), income="total") == []


@pytest.mark.parametrize("code", [9, 999, 99999, 9999999, 99999.99, -9])
def test_a_spike_at_a_run_of_nines(tmp_path, code):
    rows = spoiled((PID + YEAR) % 40 == 0, code)
    only(warnings(tmp_path, rows), "'income'", "nines", "`missing`")
    assert warnings(tmp_path, rows, keys=f"missing = {{ income = {code} }}") == []


def test_nines_in_a_part_of_the_income_and_in_a_trait(tmp_path):
    rows = ROWS.with_columns(
        rent=pl.when(PID % 30 == 0).then(9999).otherwise(PID * 37),
        age=pl.when(PID < 9).then(999).otherwise(PID % 40 + 20),
    )
    found = warnings(tmp_path, rows, '[columns]\ntotal = "income + rent"\nold = "age > 50"', income="total")
    assert sorted(text.split()[0] for text in found) == ["'age'", "'rent'"]


def test_nines_that_are_values_like_any_other(tmp_path):
    rows = people(3000).with_columns(
        income=(INCOME / 500).round(), industry=PID % 99 + 1, size=PID % 8 + 1 + (PID % 8 == 7)
    )
    assert (rows["income"] == 99).sum() > 50
    assert warnings(tmp_path, rows, '[columns]\nx = "industry + size"') == []


@pytest.mark.parametrize("base", [np.e, 10])
def test_incomes_that_look_like_logs(tmp_path, base):
    only(warnings(tmp_path, ROWS.with_columns(INCOME.log(base)), ""), "'income'", "log", "exp(income)")
    assert warnings(tmp_path, ROWS.with_columns(INCOME / 4000), "") == []


@pytest.mark.parametrize("panel", ["span = 1", "span = 1\nmin_income = 1000"], ids=["no variation", "empty panel"])
def test_a_failure_lists_the_warnings_that_give_its_cause(tmp_path, panel):
    tables = f'[[tax]]\nschedule = "tax.csv"\n[panel]\n{panel}\n[[iv]]\nname = "model"'
    with pytest.raises(eti.EtiError, match=r"(?s)may give the cause.*looks like the log of income"):
        eti.run(study(tmp_path, ROWS.with_columns(INCOME.log()), tables, tax=NATIONAL), tmp_path / "out")


def test_a_failure_in_python_lists_warnings_only_if_there_are_any():
    logs, clean = (eti.read_register(ROWS.with_columns(z), id="pid", income="income") for z in (INCOME.log(), INCOME))
    for fail in (partial(eti.build_panel, min_income=1e9), partial(eti.reform, year=2004, where="sex = 7")):
        with pytest.raises(eti.EtiError, match="looks like the log of income"):
            fail(logs, NATIONAL)
        with pytest.raises(eti.EtiError) as refusal:
            fail(clean, NATIONAL)
        assert "warnings" not in str(refusal.value)


@pytest.mark.parametrize("factor", [1 / 1.95583, 1.27, 100])
def test_a_level_that_jumps(tmp_path, factor):
    rows = spoiled(YEAR >= 2003, INCOME * factor)
    only(warnings(tmp_path, rows, ""), "'income' jumps between 2002 and 2003", "[columns]")
    if factor != 1.27:
        only(warnings(tmp_path, rows.with_columns(PID + 1000 * YEAR), ""), "jumps between 2002 and 2003")


def test_inflation_and_newcomers_are_no_jump(tmp_path):
    assert warnings(tmp_path, ROWS.with_columns(INCOME * 1.6 ** (YEAR - 2001)), "") == []
    poor = ROWS.filter(YEAR >= 2003).with_columns(PID + 1000, INCOME / 10)
    assert warnings(tmp_path, pl.concat([ROWS, poor]), "") == []
    pl.DataFrame({"year": YEARS, "index": [100, 102, 140, 143, 146]}).write_csv(tmp_path / "cpi.csv")
    prices = '[prices]\nindex = "cpi.csv"'
    assert warnings(tmp_path, spoiled(YEAR >= 2003, INCOME * 1.37), prices) == []
    only(warnings(tmp_path, ROWS, prices), "The price index jumps")


@pytest.mark.parametrize(("factor", "side"), [(1e-3, "below"), (1 / 12, "below"), (12, "above"), (100, "above")])
def test_thresholds_in_another_unit(tmp_path, factor, side):
    tax = schedule().with_columns(pl.col("lower") * factor)
    only(warnings(tmp_path, ROWS, tax=tax), "tax.csv", f"far {side}", "`lower`", "every year")


def test_a_surtax_and_a_small_allowance_are_in_the_right_unit(tmp_path):
    schedule(lowers=(0, 500_000, 1_000_000)).with_columns(pl.col("rate") / 10).write_csv(tmp_path / "top.csv")
    assert warnings(tmp_path, ROWS, TAX + TAX.replace("tax.csv", "top.csv")) == []
    assert warnings(tmp_path, ROWS, tax=schedule(lowers=(0, 3000))) == []


def test_a_schedule_group_that_matches_nobody(tmp_path, monkeypatch):
    tax = schedule((*REGIONS, "Soth"))
    only(warnings(tmp_path, ROWS, tax=tax), "tax.csv", "region = 'Soth'", "Did you mean 'South'")
    monkeypatch.setattr(build, "SAMPLE_ROWS", 100)
    assert warnings(tmp_path, spoiled(PID == 7, pl.lit("Soth"), "region"), tax=tax) == []


@pytest.mark.parametrize("spelling", ["NORTH", "No rth", "North."])
def test_categories_that_differ_in_case_or_spaces(tmp_path, spelling):
    rows = spoiled(PID == 7, pl.lit(spelling), "region")
    found = warnings(
        tmp_path,
        rows,
        '[columns]\nnorth = "region = \'North\'"\n[[describe]]\nname = "d"\ncolumns = "income"\nby = "region"',
    )
    only(found, "'region' has categories")
    assert spelling not in found[0]
    mend = re.search(r'region = ".*?"', found[0])[0]
    assert warnings(tmp_path, rows, f"[columns]\n{mend}") == []


def test_one_id_with_hundreds_of_rows(tmp_path):
    rows = spoiled(PID <= 40, 777_123, "pid")
    (refusal,) = eti.validate(study(tmp_path, rows, "")).problems
    assert "missing = { pid" in refusal
    assert '"sum"' not in refusal
    assert "777" not in refusal
    only(warnings(tmp_path, rows, "", keys='duplicates = "sum"'), "missing = { pid")
    assert warnings(tmp_path, rows, "", keys="missing = { pid = 777123 }") == []
    monthly = pl.concat([ROWS] * 24)
    assert '"sum"' in eti.validate(study(tmp_path, monthly, "")).problems[0]
    assert warnings(tmp_path, monthly, "", keys='duplicates = "sum"') == []


@pytest.mark.parametrize(
    "tables",
    [
        '[columns]\nx = "{}"',
        TAX + '[panel]\nspan = 1\nwhere = "{} > 0"',
        TAX + '[panel]\nspan = 1\n[panel.columns]\nx = "{}"',
        TAX + 'base = "income + {}"',
        '[[describe]]\nname = "d"\ncolumns = "income"\nwhere = "{} > 0"',
    ],
)
def test_log_with_one_argument_in_validate_and_in_run(tmp_path, tables):
    only(warnings(tmp_path, ROWS, tables.format("LOG(sex + 1)")), "ln()")
    only(eti.run(tmp_path / "study.toml", tmp_path / "out").warnings, "ln()")
    assert warnings(tmp_path, ROWS, tables.format("log(2, sex + 1) + log10(sex) + len('log(x)')")) == []


def test_validate_shows_the_warnings_of_schedules_and_prices(tmp_path):
    pl.DataFrame({"year": YEARS, "index": [2.1, 3.4, 1.2, 0.7, 2.5]}).write_csv(tmp_path / "cpi.csv")
    found = eti.validate(study(tmp_path, ROWS, TAX + '[prices]\nindex = "cpi.csv"', tax=schedule().with_columns(fee=1)))
    assert "'fee'" in str(found)
    assert sum("inflation" in text for text in found.warnings) == 1


def test_the_sample_does_not_depend_on_the_partitions(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "SAMPLE_ROWS", 500)
    parsed = load_study(study(tmp_path, ROWS))
    whole, cut = (linked_register(parsed, Workers(partition_bytes=size), Store()) for size in (2**30, 2**14))
    assert len(cut.parts) > 5
    assert 300 < whole.profile.sample.rows < 700
    assert whole.profile.sample.read().equals(cut.profile.sample.read())
