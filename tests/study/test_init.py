import re
import tomllib

import polars as pl
import pyreadstat
import pytest
import xlsxwriter

import eti_panel as eti
from eti_panel.files.values import Column
from eti_panel.study.options import Study
from tests.files.support import refusal, saved
from tests.files.writers import WRITERS
from tests.support import SAMPLE, command, run_text


def drafted(folder, files):
    paths = [saved(folder, content, name) for name, content in files.items()]
    text = eti.init(paths, folder / "study.toml").read_text(encoding="utf-8")
    return tomllib.loads(text), text


def test_the_sample_gives_a_study_that_is_valid(tmp_path):
    done = command("init", SAMPLE / "*.parquet", *SAMPLE.glob("*.csv"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    study = tomllib.loads((tmp_path / "study.toml").read_text(encoding="utf-8"))
    assert study["register"]["files"].endswith("sample_data/income_{year}.parquet")
    assert (study["register"]["id"], study["register"]["income"], study["link"][0]["on"]) == ("pid", "income", ["pid"])
    assert sorted(layer.get("by", []) for layer in study["tax"]) == [[], ["region"]]
    assert study["iv"][0]["cluster"] == ["region"]
    assert str(eti.validate(tmp_path / "study.toml")) == "No problems found."


def test_drift_and_doubts_are_noted_without_a_value(tmp_path):
    files = {
        "ind2001.csv": "PNR;PERINDKIALT;kom;x\n0777;999999999;1;1.777\n0778;999999999;1;2\n",
        "ind2002.csv": "pnr;perindkialt;x\n0777;777;1\n",
    }
    study, text = drafted(tmp_path, files)
    assert study["register"] == {"files": "ind{year}.csv", "id": "PNR", "income": "PERINDKIALT"}
    assert all(note in text for note in ("'kom' is absent from ind2002.csv", "runs of nines", "'x' is ambiguous"))
    assert "777" not in text


def test_a_wide_file(tmp_path):
    study, _ = drafted(tmp_path, {"survey_2020.csv": "caseid,kids2001,kids2002,earn_2001,earn_2002\n1,0,0,5,6\n"})
    assert study["register"]["wide"] == {"kids": "kids{year}", "earn": "earn_{year}"}
    assert study["register"]["income"] == "earn"
    assert eti.validate(tmp_path / "study.toml").ok


def test_a_two_column_key_and_unknown_names(tmp_path):
    rows = {"RINPERSOONS": "R", "RINPERSOON": ["01", "02"], "jaar": 2001, "n": [1, 2], 'a "b"': [30000.5, 40000]}
    WRITERS["parquet"](pl.DataFrame(rows), tmp_path / "t.parquet")
    path = eti.init(tmp_path / "t.parquet", tmp_path / "new" / "study.toml")
    register = tomllib.loads(path.read_text(encoding="utf-8"))["register"]
    assert register == {"files": "../t.parquet", "id": ["RINPERSOONS", "RINPERSOON"], "income": 'a "b"', "year": "jaar"}
    assert eti.validate(path).ok


def test_a_study_file_is_never_overwritten(tmp_path):
    with pytest.raises(eti.StudyError, match="exists already"):
        drafted(tmp_path, {"r.csv": "pid,year,income\n1,2001,1\n", "study.toml": "mine"})
    assert (tmp_path / "study.toml").read_text() == "mine"


@pytest.mark.parametrize(
    "rows",
    [
        "AB7731;51 234,50\nAB7732;950,00\n",
        "010180-7731;1980-01-01;M\n020280-1234;1980-02-02;K\n",
        "A7731;1980;2004\nA12;1981;2005\n",
        "e7731c0ffee0a9b1d2;M\n0b1d2aa93cfe4e5f6a;K\n",
    ],
)
def test_a_first_row_of_data_never_passes_for_names(tmp_path, rows):
    message = refusal(drafted, tmp_path, {"people.csv": rows})
    assert "no row of column names" in message
    assert "7731" not in message


STATE = [["Brackets"], ["Year", "From", "To", "Rate"], [2010, 0, 900, 0.1], [None, 901, "and above", 0.3]]
STATE += [[2011, 0, 950, 0.1], [None, 951, "and above", 0.2]]
TOWNS = [["Code", "Town", 2010, 2011], [101, "Alby", 24.5, 25], [147, "Borg", 22, 23.1]]
FLAT = "year,rate\n2010,0.2\n2011,0.3\n"


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)


@pytest.mark.parametrize("has_towns", [True, False])
def test_a_whole_delivery_gives_a_study_that_runs(tmp_path, has_towns):
    (folder := tmp_path / "delivery").mkdir()
    labels = {"v1": "Person id (encrypted)", "v2": "Capital income", "v3": "Wage income", "v4": "Income group"}
    codes = {"v4": {1: "Low", 2: "High"}, "v3": {-9: "Not stated"}}
    for year in (2010, 2011):
        rows = pl.DataFrame({"v2": range(40), "v1": range(40), "v3": range(800, 1200, 10), "v4": [1, 2] * 20})
        rows = rows.with_columns(kom=pl.Series([101, 147] * 20)) if has_towns else rows
        pyreadstat.write_dta(rows, folder / f"ind{year}.dta", column_labels=labels, variable_value_labels=codes)
    workbook(folder / "rules.xlsx", Notes=[["Ask the ministry"]], State=STATE, Towns=TOWNS, Empty=[])
    workbook(folder / "state.xlsx", State=STATE)
    saved(folder, "observation_date,CPIAUCSL\n2010-01-01,92\n2011-01-01,94\n", "fred.csv")
    saved(folder, '"Consumer prices"\n" ";"2009";"2010";"2011"\n"Index";91;92;94\n', "statbank.csv")
    saved(folder, "year,inflation\n2009,1.3\n2010,2.9\n2011,0.5\n", "a.csv")
    saved(folder, "when,unemployed\n2010,5\n2011,7\n", "labour.csv")
    saved(folder, FLAT, "interest.csv")
    saved(folder, b"%PDF\0\0\x01", "guide.pdf")
    text = eti.init(folder, tmp_path / "draft.toml").read_text(encoding="utf-8")
    study = tomllib.loads(text)
    assert study["register"] == {"files": "delivery/ind{year}.dta", "id": "v1", "income": "v3"}
    towns = {"wide": {"rate": "{year}"}, "rename": {"Code": "kom"}, "by": ["kom"], "types": {"rate": "percent"}}
    rules = {"schedule": "delivery/rules.xlsx"}
    assert study["tax"] == [rules | {"sheet": "State"}, *[rules | {"sheet": "Towns"} | towns] * has_towns]
    assert study["prices"] == {"index": "delivery/fred.csv"}
    assert "link" not in study
    assert "iv" not in study
    notes = ["repeats delivery/rules.xlsx", "guide.pdf", "labour.csv", "statbank.csv", "yearly inflation", '"Notes"']
    notes += ["v4 (integer)  Income group", "# missing = { v3 = [-9] }", *["differ by 'Code'"] * (not has_towns)]
    assert [note for note in notes if note not in text] == []
    guessed = ("files", "id", "income", "schedule", "wide", "rename", "by", "types", "index", "span")
    assert all("a guess" in line for line in text.splitlines() if line.split(" = ")[0] in guessed)
    assert run_text(tmp_path, text)["sample"][-1]["rows"] == 40


@pytest.mark.parametrize(
    ("names", "pattern", "remark"),
    [
        (["inc_2001_2002", "inc_2002_2003"], "inc_{year}.csv", "2001_2002 counts as the year 2001"),
        (["inc99", "inc00"], "inc{year}.csv", "99 counts as the year 1999"),
        (["inc2001_v2019", "inc2002_v2019"], "inc{year}_v2019.csv", "runs from 2001 to 2002"),
        (["part01", "part02"], ["part01.csv", "part02.csv"], 'year = "year"  # not found'),
    ],
)
def test_a_year_from_a_name_is_marked_as_a_guess(tmp_path, names, pattern, remark):
    study, text = drafted(tmp_path, {f"{name}.csv": "pid,income\n1,5\n" for name in names})
    assert study["register"]["files"] == pattern
    assert remark in text


def test_fiscal_years_across_columns_are_marked(tmp_path):
    study, text = drafted(tmp_path, {"t.csv": "pid,earn_2001_2002,earn_2002_2003,q10,q11\n1,5,6,0,1\n"})
    assert study["register"]["wide"] == {"earn": "earn_{year}"}
    assert "a guess: 2001_2002 counts as the year 2001" in text


@pytest.mark.parametrize(
    ("years", "span", "lag"), [(range(10), 3, 2), (range(5), 1, 2), (range(0, 10, 2), 2, 2), (range(3), 1, 1)]
)
def test_the_model_is_lagged_and_fits_the_years(tmp_path, years, span, lag):
    people = "pid,year,income\n" + "".join(f"1,{2001 + year},5\n" for year in years)
    study, text = drafted(tmp_path, {"people.csv": people, "tax.csv": FLAT})
    assert study["panel"] == {"span": span, "lags": [lag]}
    assert (study["iv"][0]["instrument"], study["iv"][0]["income_control_lag"]) == (f"lag{lag}", lag)
    assert all(f"# {key} = " in text for key in ("income_trends", "placebo_reforms", "cluster"))
    suggested = r"^# (?=income_trends|placebo_reforms|cluster|\[\[bunching|name|method|bracket)"
    turned_on = Study.parse(tomllib.loads(re.sub(suggested, "", text, flags=re.MULTILINE)))
    assert turned_on.bunching[0].method == "likelihood"


def test_links_need_a_key_and_one_row_for_each(tmp_path):
    files = {
        "people.csv": "pid,year,income,town\n1,2010,500,7\n2,2010,600,7\n",
        "births.csv": "person_id,born\n1,31.01.1977\n",
        "towns.csv": "town,aar,urban\n7,2010,1\n",
        "jobs.csv": "pid,firm\n1,5\n1,6\n",
        "codes.csv": "id,text\n8,Farming\n",
    }
    study, text = drafted(tmp_path, files)
    assert [(link["files"], link["on"], link["rename"]) for link in study["link"]] == [
        ("births.csv", ["pid"], {"person_id": "pid"}),
        ("towns.csv", ["town", "year"], {"aar": "year"}),
    ]
    assert all(note in text for note in ("several rows for one key", "codes.csv", '# types = { born = "date" }'))
    assert eti.validate(tmp_path / "study.toml").ok


def test_bins_are_no_register(tmp_path):
    bins = "year,bin_lower,n\n" + "".join(f"2010,{100 * i},50\n" for i in range(30))
    study, _ = drafted(tmp_path, {"table1.csv": bins, "table2.csv": "year,lower,rate\n2010,0,0.1\n2010,1500,0.3\n"})
    assert set(study) == {"tax", "bunching"}
    keys = {"counts": "table1.csv", "rename": {"bin_lower": "lower", "n": "count"}, "bracket": -1}
    assert study["bunching"] == [{"name": "bins", "method": "likelihood", **keys}]


def test_each_of_many_columns_is_converted_once(tmp_path, monkeypatch):
    convert, calls = Column.convert, []
    monkeypatch.setattr(Column, "convert", lambda column, raw: calls.append(column.name) or convert(column, raw))
    names = [f"v{i}" for i in range(60)]
    _, text = drafted(tmp_path, {"t.csv": ";".join(names) + "\n" + ";".join(["1.234"] * 60) + "\n"})
    assert calls == names
    assert "55 more columns have such faults" in text
