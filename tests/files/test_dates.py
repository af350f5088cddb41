from datetime import date, datetime

import polars as pl
import pyreadstat
import pytest

import eti_panel as eti
from eti_panel.files.locate import locate
from eti_panel.files.read import read_table
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions
from eti_panel.registers.wide import Spread
from tests.files.support import read, refusal, saved
from tests.files.writers import WRITERS

BORN = [date(1970, 2, 1), None, date(1961, 1, 31)]
SAS_DATES = """DATE9. DDMMYYP10. MMDDYY8. YYMMDDN8. MONYY7. YEAR4. YYQ6. JULIAN7. WEEKU5. YYWEEKV7. DOWNAME9. E8601DA10.
B8601DA8. IS8601DA10. EURDFDD10. EURDFDE9. DANDFDD10. DEUDFWKX30. NLDATE20. NLDATEMN9. MINGUO10. WORDDATX18."""
SAS_DATETIMES = "DATETIME20. DATEAMPM22. DTDATE9. DTYYQC6. E8601DT19. E8601DN10. B8601DZ22. EURDFDT19. NLDATM30."


def column(folder, values):
    return saved(folder, "n;x\n" + "".join(f"1;{value}\n" for value in values))


@pytest.mark.parametrize(
    ("first", "last", "form"),
    [
        ("01.02.1970", "31.01.1961", "date"),
        ("2/1/1970", "1/31/1961", "date"),
        ("1-2-1970 00:00", "31-1-1961 13:30:00", "date"),
        ("01FEB1970", "31jan1961:00:00:00", "date"),
        ("1. februar 1970", "January 31st, 1961", "date"),
        ("19700201", "19610131", "date"),
        ("1021970", "31011961", "date"),
        ("1970/02/01", "31.01.1961", "%d.%m.%Y"),
        ("10270", "310161", "%d%m%y"),
    ],
)
def test_typed_dates(tmp_path, cuts, first, last, form):
    path = column(tmp_path, [first, "NA", last])
    assert read(path, {"x": "any"}, types={"x": form})["x"].to_list() == BORN


def test_dates_in_cells_and_in_typed_columns(tmp_path):
    for values in (BORN, [19700201, None, 19610131], ["01.02.1970", "", "31.01.1961"]):
        for form in ("xlsx", "parquet"):
            WRITERS[form](pl.DataFrame({"n": 1, "x": values}), path := tmp_path / f"t.{form}")
            assert read(path, {"x": "any"}, types={"x": "date"})["x"].to_list() == BORN


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/1970", "03/04/1977"], 'swapped. Under `types`, set x = "%d/%m/%Y" or "%m/%d/%Y"'),
        (["31.01.1977", "30.01.1977", "01.31.1977"], "line 4: 'x' is not a date in one form"),
        (["31.01.1977", "30.02.1977"], "line 3: 'x' is not a date"),
        (["31.01.77"], "year of four digits"),
        (["25577"], "is not a date"),
    ],
)
def test_a_doubtful_date_is_refused_without_its_value(tmp_path, cuts, values, message):
    found = refusal(read, column(tmp_path, values), {"x": "any"}, types={"x": "date"})
    assert message in found
    assert "77" not in found


def test_a_format_must_be_a_dates_and_an_amount_is_no_date(tmp_path):
    path = column(tmp_path, ["19700201"])
    assert "a date's format" in refusal(read, path, {"x": "any"}, types={"x": "dd.mm.yyyy"})
    assert "cannot be read as date" in refusal(read, path, {"x": "number"}, types={"x": "date"})


def test_every_sas_date_format(tmp_path):
    forms = {
        **dict.fromkeys(SAS_DATES.split(), (-1767.0, date(1955, 3, 1))),
        **dict.fromkeys(SAS_DATETIMES.split(), (86_461.0, datetime(1960, 1, 2, 0, 1, 1))),
        **dict.fromkeys(["YEARGRP4.", "MONTHLY8.", "DAYS3.", "TIMEUSE2.", "BEST12."], (2005.5, 2005.5)),
    }
    names = {f"v{i}": form for i, form in enumerate(forms)}
    frame = pl.DataFrame({name: [forms[form][0], None] for name, form in names.items()})
    pyreadstat.write_xport(frame, tmp_path / "t.xpt", variable_format=names)
    found = read(tmp_path / "t.xpt", dict.fromkeys(names, "any")).rename(names)
    assert found.to_dict(as_series=False) == {form: [value, None] for form, (_, value) in forms.items()}


def test_every_spss_and_stata_date_format(tmp_path):
    day = date(1955, 3, 1)
    spss = {form: f"{form}11" for form in ["DATE", "ADATE", "EDATE", "JDATE", "SDATE", "QYR", "MOYR", "WKYR"]}
    frame = pl.DataFrame(dict.fromkeys(spss, (day - date(1582, 10, 14)).total_seconds()))
    pyreadstat.write_sav(frame, tmp_path / "t.sav", variable_format=spss)
    assert set(read(tmp_path / "t.sav", dict.fromkeys(spss, "any")).row(0)) == {day}
    stata = {"a": "%td", "b": "%d", "c": "%-td", "d": "%tcDDmonCCYY_HH:MM"}
    frame = pl.DataFrame({"a": -1767, "b": -1767, "c": -1767, "d": 86_460_000.0})
    pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_format=stata)
    assert read(tmp_path / "t.dta", dict.fromkeys(stata, "any")).row(0) == (day, day, day, datetime(1960, 1, 2, 0, 1))


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        (["1999/00", "2012/13"], "fiscal years"),
        (["1999-2000", "2012\u201313"], "fiscal years"),
        (["99/00", "12/13"], "fiscal years"),
        ([199900, 201213], "fiscal years"),
        (["FY1999", "FY 2012"], "fiscal years"),
        (["06.04.1999", "4/6/2012"], "dates or months"),
        (["31DEC1999", "2012-01-01"], None),
        ([date(1999, 12, 31), date(2012, 12, 31)], None),
        ([datetime(1999, 1, 1), datetime(2012, 1, 1)], None),
        ([19991231, 20121231], None),
        (["1999", "2012"], None),
    ],
)
def test_a_year_as_a_date_or_a_fiscal_year(values, doubt):
    warnings = []
    source = Source(frame=pl.DataFrame({"year": [*values, None]}))
    assert read_table(source, ReaderOptions(), {"year": "integer"}, {}, warnings)["year"].to_list() == [
        1999,
        2012,
        None,
    ]
    assert [doubt in text for text in warnings] == ([True] if doubt else [])


@pytest.mark.parametrize("value", ["2001/2005", "2001/15", "13.13.2001", "soon"])
def test_what_is_no_year_is_refused(value):
    assert "row 2: 'year' is not a year" in refusal(
        read, pl.DataFrame({"year": ["2001/02", value]}), {"year": "integer"}
    )


NAMES = [
    (["98", "99", "00", "01"], [1998, 1999, 2000, 2001], False),
    (["98", "99", "2000", "12"], [1998, 1999, 2000, None], False),
    (["2001", "01", "2001_02", "20021231"], [2001, None, None, None], False),
    (["2001_02", "2002-2003", "2003_77"], [2001, 2002, None], True),
    (["1819", "1920", "2021", "2122", "2223"], [2018, 2019, 2020, 2021, 2022], True),
    (["1920", "2021"], [1920, 2021], False),
    (["200112", "201112"], [2001, 2011], False),
    (["2001-12-31", "20021231"], [2001, 2002], False),
]


@pytest.mark.parametrize(("spellings", "years", "fiscal"), NAMES)
def test_years_in_the_names_of_files_and_columns(tmp_path, spellings, years, fiscal):
    expected = {f"inc{text}": year for text, year in zip(spellings, years, strict=True) if year}
    for text in spellings:
        saved(tmp_path, "", f"inc{text}.csv")
    files = locate(Source(("inc{year}.*",), tmp_path))
    assert {file.path.stem: file.year for file in files} == expected
    assert sum("fiscal" in (file.doubt or "") for file in files) == fiscal
    spread = Spread.of([f"inc{text}" for text in spellings], {"income": "inc{year}"}, "t.csv")
    assert {columns["income"]: year for year, columns in spread.years.items()} == expected
    assert len(spread.warnings) == fiscal


def test_waves_and_months_are_not_years():
    assert "no column like" in refusal(Spread.of, ["w9", "w10", "w11"], {"income": "w{year}"}, "t.csv")
    assert "both 'w200103' and 'w200104'" in refusal(Spread.of, ["w200103", "w200104"], {"income": "w{year}"}, "t.csv")


def test_a_register_warns_of_its_fiscal_years(tmp_path):
    saved(tmp_path, "pid,income\n1,5\n", "fy_2001_02.csv")
    saved(tmp_path, "pid,fy,income\n1,2001/02,5\n", "long.csv")
    saved(tmp_path, "pid,earn2001_02\n1,5\n", "wide.csv")
    wide = {"wide": {"income": "earn{year}"}}
    for name, keys in (("fy_{year}.csv", {}), ("long.csv", {"year": "fy"}), ("wide.csv", wide)):
        register = eti.read_register(tmp_path / name, id="pid", income="income", **keys)
        assert register.lazy().collect()["year"].to_list() == [2001]
        assert sum("2001/02 is 2001" in text for text in register.warnings) == 1
