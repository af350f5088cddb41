import math
from datetime import date

import polars as pl
import pytest
import xlsxwriter

from eti_panel.options.tax import TaxOptions
from eti_panel.tax.schedule_file import read_schedule
from tests.files.support import refusal, saved

LAW = [(2010, 0, 0.1), (2010, 50_000, 0.4), (2011, 0, 0.1), (2011, 52_000, 0.35)]


def schedule(folder, content, **keys):
    source = saved(folder, content) if isinstance(content, str) else content
    options = TaxOptions.parse(
        {"schedule": source if isinstance(source, pl.DataFrame) else source.name, **keys}, folder
    )
    frame, warnings = read_schedule(options.schedule, options, options.by, "The schedule")
    return frame.sort("year", *options.by, "lower"), warnings


def brackets(folder, content, **keys):
    frame, warnings = schedule(folder, content, **keys)
    assert warnings == []
    return frame.select("year", *keys.get("by", ()), "lower", "rate").rows()


@pytest.mark.parametrize(
    "text",
    [
        "Brackets\n\nYear,From,To,Rate\n2010,0,49999,10%\n,50000,and above,40%\n2011,0,52000,10%\n,52000,-,35%\n"
        "\nSource: Ministry of Finance, 2015\nAmounts are in euros.\n* Provisional\n",
        "Tax year;Over (EUR);But not over;Rate (%)\n2010\n;0;50000;10\n;50000;;40\n"
        "Tax year;Over (EUR);But not over;Rate (%)\n2011;;;\n;;52000;10\n;52000;999999999;35,0\n",
        "year,lower,rate\n2010,0 - 49999,0.1\n2010,50000 and above,0.4\n2011,Up to 52000,0.1\n2011,Over 52000,0.35\n",
        "year,up to,rate\n2010,50000,0.1\n2010,above,0.4\n2011,,0.35\n2011,52000,0.1\n",
        "year,lower,rate\n01.01.2010,0,0.1\n01.01.2010,50000+,0.4\n01.01.2011,0,0.1\n01.01.2011,52000,0.35\n",
    ],
)
def test_brackets_as_people_type_them(tmp_path, text):
    assert brackets(tmp_path, text) == LAW


def test_merged_cells_a_source_line_and_dates_in_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "law.xlsx") as book:
        book.add_worksheet("Read me").write_row(0, 0, ["Year", "of the last change"])
        sheet = book.add_worksheet("Law")
        sheet.write_row(1, 1, ["Year", "Region", "From", "To", "Rate"])
        for row, year in ((2, 2010), (6, 2011)):
            sheet.merge_range(row, 1, row + 3, 1, date(year, 1, 1), book.add_format({"num_format": "yyyy"}))
            for first, region in ((row, "North"), (row + 2, "South")):
                sheet.merge_range(first, 2, first + 1, 2, region)
                sheet.write_row(first, 3, [0, 1000, 0.1])
                sheet.write_row(first + 1, 3, [1001, "and above", 1 / 3])
        sheet.write(11, 1, "Source: Act 12 of 2009")
    groups = [(year, region) for year in (2010, 2011) for region in ("North", "South")]
    expected = [(*group, *bracket) for group in groups for bracket in ((0, 0.1), (1001, 1 / 3))]
    assert brackets(tmp_path, tmp_path / "law.xlsx", by=["region"]) == expected


def test_a_group_on_a_row_of_its_own(tmp_path):
    text = "status,year,lower,rate\nSingle\n,2010,0,0.1\n,,500,0.2\nJoint,,,\n,2010,0,0.3\nAll amounts are in dollars\n"
    expected = [(2010, "Joint", 0, 0.3), (2010, "Single", 0, 0.1), (2010, "Single", 500, 0.2)]
    assert brackets(tmp_path, text, by=["status"]) == expected


def test_above_a_ceiling_the_rate_is_0(tmp_path):
    frame = pl.DataFrame(
        {"year": 2010, "g": ["a", "a", "b", "c"], "lower": [0, 100, 0, 0], "upper": [99, 400, None, 50]}
    )
    expected = [(2010, "a", 0, 0.1), (2010, "a", 100, 0.2), (2010, "a", 400, 0), (2010, "b", 0, 0.3), (2010, "c", 0, 0)]
    assert brackets(tmp_path, frame.with_columns(rate=pl.Series([0.1, 0.2, 0.3, 0])), by=["g"]) == expected
    assert "run of nines" in schedule(tmp_path, "year,lower,upper,rate\n2010,0,999999,0.1\n")[1][0]


@pytest.mark.parametrize("end", [math.inf, 1e9, 9_999_999.0, 1e99])
def test_a_huge_upper_is_no_ceiling(tmp_path, end):
    assert brackets(tmp_path, pl.DataFrame({"year": 2010, "lower": 0, "upper": end, "rate": 0.1})) == [(2010, 0, 0.1)]


def test_number_cells_among_text_stay_numbers(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "law.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([("year", "lower", "rate, %"), (2010, "0 - 36.200", 12.1), (2010, 36_200, "40")]):
            sheet.write_row(row, 0, cells)
    assert "'upper' is ambiguous" in refusal(schedule, tmp_path, tmp_path / "law.xlsx")
    assert brackets(tmp_path, tmp_path / "law.xlsx", decimal=",") == [(2010, 0, 0.121), (2010, 36_200, 0.4)]


def test_flat_rates_and_years_across_columns(tmp_path):
    assert brackets(tmp_path, "year,rate\n2010,0.08\n") == [(2010, 0, 0.08)]
    assert brackets(tmp_path, "year,ceiling,rate\n2010,900,0.08\n") == [(2010, 0, 0.08), (2010, 900, 0)]
    towns = "Local rates\ntown,2010,2011\n101,24.5,25\n147,,23.1\nSource: the towns\n"
    found = brackets(tmp_path, towns, by=["town"], wide={"rate": "{year}"}, types={"rate": "percent"})
    assert found == [(2010, 101, 0, 0.245), (2011, 101, 0, 0.25), (2011, 147, 0, 0.231)]
    assert 'wide = { rate = "{year}" }' in refusal(schedule, tmp_path, towns, by=["town"])
    both = "from_10,from_11,rate_10,rate_11\n0,0,0.1,0.1\n50000,52000,0.4,0.35\n"
    assert brackets(tmp_path, both, wide={"lower": "from_{year}", "rate": "rate_{year}"}) == LAW


def test_unused_columns_are_named_and_optional_ones_pass(tmp_path):
    text = "year,lower,rate,rate_end,name,allowance,blank\n2010,0,0.1,20%,,500,\n2010,900,0.4,,top,,\n"
    frame, (warning,) = schedule(tmp_path, text)
    assert "does not use its column 'allowance'." in warning
    assert frame.select("rate_end", "name").rows() == [(0.2, None), (None, "top")]
    assert "applies from an income of 0" in schedule(tmp_path, "year,bundfradrag,rate\n2010,900,0.1\n")[1][0]


def test_fiscal_years_get_a_warning(tmp_path):
    frame, (warning,) = schedule(tmp_path, "year,lower,rate\n2010/11,0,0.1\n,900,0.2\n")
    assert frame["year"].to_list() == [2010, 2010]
    assert "fiscal years" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,lower,upper,rate\n2010,0,400,0.1\n2010,500,,0.2\n", "in 2010 after the `lower` 0, a gap"),
        ("year,lower,upper,rate\n2010,0,600,0.1\n2010,500,,0.2\n", "above the next `lower`"),
        ("year,lower,upper,rate\n2010,500,0,0.1\n", "not above its `lower`"),
        ("year,lower,upper,rate\n2010,500,see act,0.1\n", "line 2: 'upper' is not a number"),
        ("year,lower,rate\n2010,0,0.1\n2010,500,0.2\n,10,0.1\n2011,510,0.2\n", "line 4: 'year' is blank"),
        ("year,lower,rate\n,0,0.1\n2010,500,0.2\n", "'year' must be a calendar year"),
        ("year,lower,rate\n2010,0,0.1\n,over 500,forty\n", "line 3: 'rate' is not a number"),
        ("year,lower,rate\n2010,0,0.1\n2010,500\n", "line 3: the row has 2 fields"),
        ("year,lower,rate\n2010-01-01,0,0.1\n2010-07-01,500,0.2\n", "several dates in 2010"),
        ("year,from,to,rate\n2010,Over,500,0.1\n", "line 2: 'lower' is not a number"),
        ("year,lowr,rate\n2010,500,0.1\n", "no column 'lower'. Did you mean 'lowr'?"),
        ("year,grense,rate\n2010,0,0.1\n2010,500,0.2\n", "no column 'lower'"),
        ("year,lower,rate (%)\n2010,0,0.7\n", "all its rates are below 1"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    assert message in refusal(schedule, tmp_path, text)
