"""The terminal has 80 columns."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from eti_panel.cli.run import run
from eti_panel.findings import CURVE, Table
from eti_panel.report import formats
from tests.report.made_up import controlled, histogram, model


def test_a_run_fits_and_ends_with_where_the_report_is(monkeypatch, capsys):
    group = {"municipality_of_residence": "A municipality with a very long name", "sex": "female"}
    long = model("an_analysis_with_a_name_that_goes_on_and_on", group=group, n=12_345_678, warnings=("Weak. " * 40,))
    monkeypatch.setattr("eti_panel.study.run.run_study", lambda *_: controlled(long, histogram([3, *[50] * 12])))
    run(Path("study.toml"), Path("out"))
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert lines[-1] == f"The report is {Path('out/release/report.html')}"
    assert all(number in "\n".join(lines) for number in ("[0.2977, 0.5023]", "12,345,678"))


def test_a_series_that_is_split_repeats_its_first_column():
    row = {"year": 2001, **{f"column_{number}": 123456.0 + number for number in range(12)}}
    text = str(controlled(replace(model(), fields={"by_year": [row]})))
    assert max(map(len, text.splitlines())) <= 80
    assert text.count("2001") == 2
    assert all(formats.cell(value) in text for value in list(row.values())[1:])


def test_least_squares_is_named_even_where_the_column_of_methods_would_go():
    name = "an_analysis_with_a_name_that_goes_on_and_on"
    assert "Panel IV" not in str(controlled(model(name), model("b")))
    assert "OLS" in str(controlled(model(name), model("b", rows={"Method": "OLS"})))


def test_a_grid_beside_other_analyses_is_one_line():
    curve = Table(CURVE, "Specifications", pl.DataFrame({"rank": [1, 2], "persons": 5000}), "persons", ("rank",))
    low = model("robust", {"dlog_ntr": (0.25, 0.05)}, group={"span": 1}, tables=(curve,))
    high = model("robust", {"dlog_ntr": (0.5, 0.05)}, group={"span": 2})
    text = str(controlled(model("a"), model("b"), low, high))
    assert "- robust: 2 estimates from 0.250 to 0.500." in text
    assert "span = 1" not in text
    assert "span = 1" in str(controlled(low, high))


def test_a_grid_gives_a_warning_once_although_its_numbers_differ():
    curve = Table(CURVE, "Specifications", pl.DataFrame({"rank": [1, 2], "persons": 5000}), "persons", ("rank",))
    first = model("robust", group={"span": 1}, tables=(curve,), warnings=("The F is 3.2. Try a lag.",))
    second = model("robust", group={"span": 2}, warnings=("The F is 8.0. Try a lag.", "Few clusters."))
    text = " ".join(str(controlled(first, second)).split())
    assert "(2 of its 2 estimates, as at span = 1): The F is 3.2." in text
    assert "8.0." not in text and "(span = 2): Few clusters." in text
    assert str(controlled(replace(first, tables=()), second)).count("The F is") == 2
