import re

import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.report.understood import safe_median
from tests.study.world import TAX, YEARS, people, schedule, study

PID, INCOME = pl.col("pid"), pl.col("income")
ROWS = people(1000).with_columns(income=pl.when(PID > 150).then(INCOME).when(PID > 100).then(0.0))
FIRST = ROWS.filter(year=2001).drop_nulls()


def shown(path):
    return eti.validate(path, threads=1).for_terminal()


def first_year(text):
    return [line.split()[1:] for line in text.splitlines() if line.startswith("2001")]


def percent(*conditions, rows=FIRST):
    return [f"{rows.filter(condition).height / rows.height:.0%}" for condition in conditions]


def test_validate_and_the_report_show_what_was_understood(tmp_path):
    pl.DataFrame({"year": YEARS, "index": [98.5, 100, 102, 103, 105]}).write_csv(tmp_path / "cpi.csv")
    path = study(tmp_path, ROWS, TAX + '[prices]\nindex = "cpi.csv"')
    text = shown(path)
    (persons, missing, zero, median, index), brackets = first_year(text)
    assert (persons, missing, zero, index) == ("1,000", "10%", "5%", "98.5")
    assert float(median.replace(",", "")) == pytest.approx(FIRST["income"].median(), rel=0.005)
    assert brackets == percent(INCOME < 20_000, INCOME.is_between(20_000, 59_999), INCOME >= 60_000)
    eti.run(path, tmp_path / "out")
    section = (tmp_path / "out/release/report.html").read_text().partition('<section id="sample">')[2]
    assert section.index(median) < section.index("people in each bracket") < section.index("From the files")


def test_brackets_follow_the_base_and_the_divisor(tmp_path):
    path = study(tmp_path, ROWS, TAX + 'base = "income - 5000"\ndivisor = "sex"')
    taxed = (INCOME - 5000) / pl.col("sex")
    expected = percent(taxed < 20_000, taxed.is_between(20_000, 60_000, "left"), taxed >= 60_000)
    assert first_year(shown(path))[1] == expected


def test_a_calculator_shows_its_rates(tmp_path):
    (tmp_path / "two_rates.py").write_text(
        "def tax(rows):\n    return 0.2 * rows['income'] + 0.15 * (rows['income'] - 40_000).clip(0)\n"
    )
    text = shown(study(tmp_path, ROWS, '[[tax]]\ncalculator = "two_rates:tax"'))
    assert re.search(r"Year +20% +35%", text)
    assert first_year(text)[1] == percent(INCOME < 40_000, INCOME >= 40_000, rows=FIRST.filter(INCOME > 0))


def test_small_counts_are_blank_and_cannot_be_worked_out(tmp_path):
    rows = people(200).with_columns(income=pl.when(PID == 1).then(5e6).when(PID > 3).then(INCOME))
    few = rows.head(4).with_columns(year=pl.lit(2006, pl.Int64))
    text = shown(study(tmp_path, rows, tax=schedule(lowers=(0, 20_000, 60_000, 1e6))))
    incomes, brackets = first_year(text)
    assert incomes[1] == "-"
    assert (brackets[-1], brackets.count("-")) == ("-", 2)
    text = shown(study(tmp_path, pl.concat([rows.filter(pl.col("year") - 2001 < PID), few])))
    assert re.search(r"^2006( +-){4}$", text, re.MULTILINE)


def test_no_median_is_a_persons_income(tmp_path):
    rows = people(101).with_columns(INCOME + 0.37)
    text = shown(study(tmp_path, rows, '[prices]\nindex = "median"\n[disclosure]\nmin_cell = 1'))
    assert f"{rows.filter(year=2001)['income'].median():,.0f}" not in text
    assert 90 < float(first_year(text)[0][-1]) < 110
    rules = DisclosureOptions(min_cell=5, dominance=0.5)
    assert safe_median(np.array([1.0, 2, 3, 4, 20]), DisclosureOptions(min_cell=5)) == 6
    assert safe_median(np.array([1.0, 2, 3, 4, 20]), rules) is None
    assert safe_median(np.array([1.0, 2, 3, 4]), rules) is None


def test_the_terminal_fits_80_columns(tmp_path):
    tax = schedule(("North", "South", "West", "Nowhere"), range(0, 100_000, 4000)).with_columns(rate=0.3)
    text = shown(study(tmp_path, ROWS, tax=tax))
    assert "Warning" in text
    assert max(map(len, text.splitlines())) <= 80


def test_among_many_people_rounding_protects_a_small_bracket(tmp_path):
    rows = people(1200).with_columns(income=pl.when(PID == 1).then(5e6).otherwise(INCOME))
    brackets = first_year(shown(study(tmp_path, rows, tax=schedule(lowers=(0, 20_000, 60_000, 1e6)))))[1]
    assert (brackets[-1], brackets.count("-")) == ("-", 1)
