from datetime import date, datetime

import pandas as pd
import polars as pl
import pyreadstat
import pytest

import eti_panel as eti
from eti_panel.panel.export_stata import variables
from tests.support import run_text

PEOPLE = {
    "pid": [2**53 + 1, 2**63 - 1, -5],
    "town name": ["København", None, "=1+1"],
    "town_name": [2**31 - 1, None, 0],
    "in": [True, None, False],
    "small": [101, -100, None],
    "born": [date(1950, 2, 1), None, date(1999, 1, 1)],
    "seen": [datetime(2001, 2, 3, 4, 5, 6)] * 3,
}
SCHEDULE = pl.DataFrame({"year": [2001, 2002], "lower": 0, "rate": [0.3, 0.4]})


def register(people):
    return pl.concat(pl.DataFrame(people).with_columns(year=y, income=pl.Series([1.0, 2, 3]) * y) for y in (2001, 2002))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    register(PEOPLE).write_parquet(folder / "r.parquet")
    SCHEDULE.write_csv(folder / "s.csv")
    study = f"""# A note with ``` in it
[register]
files = "r.parquet"
id = "pid"
income = "income"
[columns]
label = "'<b>' || small"
[[tax]]
schedule = "s.csv"
[panel]
span = 1
lags = 1
spline_pieces = 2
keep = {list(PEOPLE)}
[export]
formats = ["stata", "csv"]
"""
    run_text(folder, study, partition_bytes=64)
    folder = folder / "out" / "microdata"
    assert len(list((folder / "panel").iterdir())) > 1
    return folder, pl.read_parquet(folder / "panel"), study


def test_stata_as_two_other_readers_see_it(exported):
    folder, panel, _ = exported
    expected = panel.rename({"town name": "town_name_2", "in": "in_"}).with_columns(
        pl.col("pid").cast(pl.String), pl.col("town_name_2", "label").fill_null("")
    )
    table, meta = pyreadstat.read_dta(folder / "panel.dta", output_format="polars")
    assert (table.columns, table.rows()) == (expected.columns, expected.rows())
    assert meta.column_names_to_labels["year"] == "The base year."
    other = pl.from_pandas(pd.read_stata(folder / "panel.dta")).with_columns(pl.col("born").dt.date())
    assert other.rows() == expected.rows()


def test_csv_keeps_every_digit_and_runs_no_formula(exported):
    folder, panel, _ = exported
    table = pl.read_csv(folder / "panel.csv", schema=panel.schema)
    assert table.equals(panel.with_columns(pl.col("town name").replace("=1+1", "'=1+1")))


def test_the_codebook_defines_every_column_and_holds_the_study(exported):
    folder, panel, study = exported
    text = (folder / "codebook.md").read_text(encoding="utf-8")
    assert all(f"\n| {name} | " in text for name in panel.columns)
    assert f"````toml\n{study}````" in text
    for fact in (r"Computed as: '\<b>' \|\| small", "Named in_ in Stata", "Text in Stata", "| r.parquet | "):
        assert fact in text
    assert str(2**53 + 1) not in text


def test_text_ids_stay_as_they_are(tmp_path):
    ids = ["+Ab3", "007", "7"]
    people = eti.read_register(register({"pid": ids}), id="pid", income="income")
    eti.build_panel(people, SCHEDULE, span=1, spline_pieces=1).export(tmp_path, ["csv", "stata"])
    assert sorted(pl.read_csv(tmp_path / "panel.csv", infer_schema=False)["pid"]) == ids
    assert sorted(pd.read_stata(tmp_path / "panel.dta")["pid"]) == ids


def test_long_names_stay_apart_and_overlong_text_is_refused():
    names = ["x" * 40, "x" * 41, "2nd"]
    assert [own.name for own in variables(dict.fromkeys(names, pl.Float64()), [])] == [
        "x" * 32,
        "x" * 30 + "_2",
        "_2nd",
    ]
    with pytest.raises(eti.DataError, match="2,045 bytes"):
        variables({"note": pl.String()}, [pl.DataFrame({"note": ["x" * 2046]})])
