from datetime import date

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import eti_panel as eti
from eti_panel.options.tax import PricesOptions
from eti_panel.tax.price_doubts import level_warnings
from eti_panel.tax.price_file import read_index
from tests.files.support import refusal, saved

LEVELS = {2010: 92.1, 2011: 93.3, 2012: 95.0}
NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
MONTHLY = [(year, month, 100 * (year - 2009) + month) for year in (2010, 2011) for month in range(1, 13)]


def index(folder, content, **keys):
    options = PricesOptions.parse(
        {"index": (saved(folder, content) if isinstance(content, str) else content).name, **keys}, folder
    )
    return read_index(options.index, options)


def lines(header, row, footer=""):
    return header + "\n" + "".join(row.format(year, level) + "\n" for year, level in LEVELS.items()) + footer


@pytest.mark.parametrize(
    "text",
    [
        lines("observation_date,CPIAUCSL", "{}-01-01,{}", "2013-01-01,.\n"),
        lines("DATE,PCEPI", "12/31/{},{:E}"),
        lines("DATAFLOW,LAST UPDATE,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", "E(1.0),17/01/24 11:00:00,INX,DK,{},{},"),
        "freq,unit,geo\\TIME_PERIOD\t2009 \t2010 \t2011 \t2012 \nA,INX_A_AVG,DK\t: \t92.1 \t93.3 d\t95.0 p\n",
        '"Consumer prices, by type and time"\n"Units: Index"\n\n" ";"2010";"2011";"2012"\n"Annual";92,1;93,3;95,0\n',
        lines('"Consumer prices, by time"\n\n" ";"Annual index"', '"{}";{}', "\nSource: Statistics Bank\n"),
        lines("TYPE;TID;INDHOLD", "Årsgennemsnit;{};{}", "Årsgennemsnit;2013;..\n"),
        lines("Land,Årstal,Basis,Forbrugerpriser", "DK,{},2015,{}"),
        lines(
            "Title,CPI INDEX 00\nCDID,D7BT\nRelease date,17-01-2024", "{},{}", "2012 Q4,96\n2012 DEC,97\n2013 JAN,98\n"
        ),
        "Series,Code,2010 [YR2010],2011 [YR2011],2012 [YR2012]\nCPI (2015 = 100),FP.CPI.TOTL,92.1,93.3,95\n",
    ],
)
def test_downloads_need_no_keys(tmp_path, text):
    assert index(tmp_path, text) == (LEVELS, [])


def test_workbooks_with_a_sheet_of_notes(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "fred.xlsx", {"default_date_format": "yyyy-mm-dd"}) as book:
        book.add_worksheet("README").write_row(0, 0, ["FRED Graph Observations", "Index 2015=100"])
        sheet = book.add_worksheet("Annual")
        for row, cells in enumerate(
            [("observation_date", "CPIAUCSL"), *((date(y, 1, 1), v) for y, v in LEVELS.items())]
        ):
            sheet.write_row(row, 0, cells)
    with xlsxwriter.Workbook(tmp_path / "eurostat.xlsx") as book:
        book.add_worksheet("Summary").write_row(0, 0, ["Time frequency", "Annual"])
        sheet = book.add_worksheet("Sheet 1")
        rows = [["Time frequency", "Annual"], ["TIME", "2010", None, "2011", None, "2012"], ["GEO (Labels)"]]
        for row, cells in enumerate([*rows, ["Denmark", 92.1, None, 93.3, "d", 95], [":", "not available"]]):
            sheet.write_row(row, 0, cells)
    assert index(tmp_path, tmp_path / "fred.xlsx") == index(tmp_path, tmp_path / "eurostat.xlsx") == (LEVELS, [])


def test_a_pattern_for_years_across(tmp_path):
    assert index(tmp_path, "cpi_10,cpi_11,cpi_12,ppi_10\n92.1,93.3,95,7\n", wide={"index": "cpi_{year}"}) == (
        LEVELS,
        [],
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("year,index", "{0}-{1:02},{2}"),
        ("year,index", "{0}{1:02},{2}"),
        ("date,CPI", "01/{1:02}/{0},{2}"),
        ("TID;INDHOLD", "{0}M{1:02};{2}"),
        ("Month,Prices", "{3} {0},{2}"),
        ("Series ID,Year,Period,Value", "CUUR,{0},M{1:02},{2}"),
    ],
)
def test_months_are_averaged_with_a_note(tmp_path, header, row):
    rows = (row.format(*values, NAMES[values[1] - 1]) for values in [*MONTHLY, (2012, 1, 300), (2012, 2, 301)])
    found, (note,) = index(tmp_path, "\n".join([header, *rows]))
    assert found == {2010: 106.5, 2011: 206.5}
    assert "average of its 12 values. 2012 lacks some" in note


def test_months_and_quarters_side_by_side(tmp_path):
    rows = [["Year", *NAMES], [2010, *range(101, 113)], [2011, *range(201, 213)]]
    assert index(tmp_path, "\n".join(",".join(map(str, row)) for row in rows))[0] == {2010: 106.5, 2011: 206.5}
    found, (note,) = index(tmp_path, "Type;2010K1;2010K2;2010K3;2010K4\nIndex;101;102;103;106\n")
    assert found == {2010: 103}
    assert "by quarters" in note


def test_keys_that_are_not_needed_do_no_harm(tmp_path):
    keys = {"rename": {"DATE": "year", "CPI": "index"}, "types": {"year": "date"}}
    assert index(tmp_path, lines("DATE,CPI", "31.12.{},{}"), **keys) == (LEVELS, [])
    assert index(tmp_path, " ;2010;2011;2012\nAll;92.1;93.3;95\n", wide={"index": "{year}"}) == (LEVELS, [])


def test_a_frame_with_dates():
    options = PricesOptions.parse({"index": pl.DataFrame({"year": [date(2010, 7, 1)], "index": [92.1]})})
    assert read_index(options.index, options) == ({2010: 92.1}, [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("geo,TIME_PERIOD,OBS_VALUE\nDK,2010,92\nSE,2010,95\n", "several series, which differ in 'geo'"),
        ("Type,2010,2011,2012\nIndex,92,93,95\nChange,2,1,2\n", "several series, which differ in 'Type'"),
        ("date,CPIAUCSL,PCEPI\n2010-01-01,92,93\n2011-01-01,94,95\n", "several that could be it: 'CPIAUCSL', 'PCEPI'"),
        ("year,index\n2010,92\n2010,93\n", "the year 2010 twice"),
        ("year,index\n2010-01-01,92\n2010-12-31,93\n2011-01-01,94\n", "2 values for 2010"),
        ("year,index\n2010,2.3\n2011,-0.4\n", "If the table holds inflation"),
        ("year,index\n2010,92\n2011,9x3\n", "line 3: 'index' is not a number"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    assert message in refusal(index, tmp_path, text)


RATES = np.array([2.3, 2.8, 2.4, 0.8, 0.6, 0.5, 0.3, 1.1])


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (RATES, "yearly inflation"),
        (RATES / 100, "yearly inflation"),
        ([1.2, 1.9, 2.4, 3.1], "yearly inflation"),
        (100 + RATES, "yearly growth"),
        (1 + RATES / 100, "yearly growth"),
        ([120, 124, 128, 100, 102], "falls by 22% in 2003"),
    ],
)
def test_changes_in_place_of_levels_get_a_warning(levels, message):
    (warning,) = level_warnings(dict(enumerate(levels, 2000)), "The price index")
    assert message in warning
    assert "`index` in [prices]" in warning


def test_steady_inflation_is_known_by_its_name(tmp_path):
    assert "yearly inflation" in index(tmp_path, "year,Inflation\n2010,2.1\n2011,2.2\n2012,2.3\n")[1][0]
    assert index(tmp_path, "year,Inflation\n2010,1\n2011,1.02\n2012,1.05\n")[1] == []


def test_the_warnings_reach_a_panel_and_an_estimate_in_python():
    incomes = np.random.default_rng(0).lognormal(10, 0.3, 600)
    rows = pl.DataFrame({"pid": np.arange(600) // 2, "year": [2010, 2011] * 300, "income": incomes})
    law = pl.DataFrame({"year": [2010, 2011, 2011], "lower": [0, 0, 22_000], "rate": [0.2, 0.2, 0.4], "cap": 9})
    prices = pl.DataFrame({"year": [2009, 2010, 2011], "index": [3.4, 1.3, 1.4]})
    panel = eti.build_panel(eti.read_register(rows, id="pid", income="income"), law, prices, span=1)
    for warnings in (panel.warnings, eti.iv(panel, income_control="none").warnings):
        assert all(words in " ".join(warnings) for words in ("column 'cap'", "yearly inflation"))


def test_sound_indexes_get_none():
    rng = np.random.default_rng(0)
    for mean, spread in ((0.02, 0.012), (0.0, 0.006), (-0.005, 0.005), (0.08, 0.04), (0.6, 0.15)):
        for years in (2, 4, 10, 30):
            for _ in range(10):
                levels = np.cumprod(1 + rng.normal(mean, spread, years))
                for base in (1, 100):
                    series = dict(enumerate(base * levels / rng.choice(levels), 1990))
                    assert level_warnings(series, "The price index") == [], series
