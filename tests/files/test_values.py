from datetime import date
from decimal import Decimal

import polars as pl
import pytest

from tests.files.support import read, refusal, saved


def column(folder, values, kind, separator=";", **keys):
    content = "".join(f'{row}{separator}"{value}"\n' for row, value in enumerate(values))
    return read(saved(folder, f"n{separator}x\n{content}"), {"x": kind}, **keys).to_series()


READINGS = [
    ("number", ["1.234,5", "123,000"], [1234.5, 123.0]),
    ("number", ["123,000", "1.234", "7", "0,5"], [123.0, 1234.0, 7.0, 0.5]),
    ("number", ["1,234", "1,234,567", "1,23,456"], [1234.0, 1234567.0, 123456.0]),
    ("number", ["1\u00a0234,5", "12 345", "1'234"], [1234.5, 12345.0, 1234.0]),
    ("number", ["$1,200.50", "(300)", "45-", "\u22127", "9 kr."], [1200.5, -300.0, -45.0, -7.0, 9.0]),
    ("number", ["1E3", "+5", ".5", "007"], [1000.0, 5.0, 0.5, 7.0]),
    ("number", ["NA", ".", ".a", "", "nan", "3"], [None, None, None, None, None, 3.0]),
    ("rate", ["42%", "42.1 %", "0.3"], [0.42, 0.421, 0.3]),
    ("rate", ["12,345%"], [0.12345]),
    ("integer", ["2005", "2006.0"], [2005, 2006]),
    ("integer", ["2,005"], [2005]),
    ("id", ["7", "007", "+7"], ["7", "007", "+7"]),
    ("id", ["9007199254740993", "7.0", "1e+05", " 8", "NA"], [9007199254740993, 7, 100000, 8, None]),
    ("id", ['=""007""', "8"], ["007", "8"]),
    ("id", ["1", "123456789012345678901"], ["1", "123456789012345678901"]),
    ("any", ["1", "2.0"], [1, 2]),
    ("any", ["1", "2.5"], [1.0, 2.5]),
    ("any", ["1", "2,5", "1.000"], [1.0, 2.5, 1000.0]),
    ("any", ["10.10", "10.1", "01.1"], ["10.10", "10.1", "01.1"]),
    ("any", ["0", "00"], ["0", "00"]),
    ("any", ["1.50", "1.234", "NA", "x"], ["1.50", "1.234", None, "x"]),
    ("any", ["1.234", "x"], ["1.234", "x"]),
    ("any", ["1.5", "2,5"], ["1.5", "2,5"]),
    ("any", ["1", "123456789012345678901"], ["1", "123456789012345678901"]),
    ("any", ["TRUE", "", "false"], [True, None, False]),
    ("any", ["TRUE", "1"], ["TRUE", "1"]),
    ("any", ["2005-02-01", ""], [date(2005, 2, 1), None]),
    ("any", ["2005-02-01", "01/02/2005"], ["2005-02-01", "01/02/2005"]),
    ("text", ["NA", "1.0"], ["NA", "1.0"]),
]


@pytest.mark.parametrize(("kind", "values", "expected"), READINGS)
def test_readings(tmp_path, cuts, kind, values, expected):
    found = column(tmp_path, values, kind).to_list()
    assert found == expected
    assert list(map(type, found)) == list(map(type, expected))


REFUSALS = [
    ("number", ["1.234", "17"], 'Set decimal = "." or thousands = "."'),
    ("number", ["1,234"], 'Set decimal = "," or thousands = ","'),
    ("number", ["1.5", "2,5"], "is not a number with the decimal mark"),
    ("number", ["1", "-"], "line 3: 'x' is not a number"),
    ("number", ["1.5", "inf"], "line 3: 'x' is not a number"),
    ("number", ["1e999"], "infinite"),
    ("number", ["42%"], "is not a number"),
    ("rate", ["0", "42"], 'types = { x = "percent" }'),
    ("rate", ["100%"], "100% or more"),
    ("integer", ["2005.5"], "not a whole number"),
    ("id", ["1", "1.23457E+11"], "scientific notation"),
    ("id", ["999", "1,000"], "marks between thousands"),
    ("id", ["1", "Total"], "row of totals"),
]


@pytest.mark.parametrize(("kind", "values", "cause"), REFUSALS)
def test_refusals(tmp_path, cuts, kind, values, cause):
    assert cause in refusal(column, tmp_path, values, kind)


@pytest.mark.parametrize(
    ("kind", "value", "keys", "expected"),
    [
        ("number", "1.234", {"decimal": "."}, 1.234),
        ("number", "1.234", {"decimal": ","}, 1234),
        ("number", "1.234", {"thousands": "."}, 1234),
        ("number", "1,234", {"thousands": ""}, 1.234),
        ("rate", "42.1", {"types": {"x": "percent"}}, 0.421),
        ("rate", "42%", {"types": {"X": "percent"}}, 0.42),
        ("id", "1,000", {"types": {"x": "number"}}, 1000),
        ("any", "007", {"types": {"x": "number"}}, 7),
        ("any", "7", {"types": {"x": "text"}}, "7"),
        ("number", "999.0", {"missing": {"x": 999}}, None),
        ("number", "-", {"missing": {"x": ["-"]}}, None),
        ("id", "000", {"missing": {"x": [0]}}, None),
    ],
)
def test_the_keys_that_settle_a_reading(tmp_path, kind, value, keys, expected):
    assert column(tmp_path, [value], kind, **keys).item() == expected


def test_another_column_settles_the_decimal_mark(tmp_path, cuts):
    table = read(saved(tmp_path, "lower;rate\n50.000;0\n60.000;0,42\n"), {"lower": "number", "rate": "rate"})
    assert table.rows() == [(50000, 0), (60000, 0.42)]


def test_three_decimals_in_a_comma_file_are_plain_for_an_index_but_not_for_an_amount(tmp_path):
    assert column(tmp_path, ["1.000", "1.020"], "scale", ",").to_list() == [1, 1.02]
    assert "ambiguous" in refusal(column, tmp_path, ["50.000"], "number", ",")


def test_a_late_fraction_is_not_rounded(tmp_path):
    path = saved(tmp_path, "a,x\n" + "1,100\n" * 300_000 + "1,100.6\n")
    assert [read(path, {"x": kind})["x"][-1] for kind in ("number", "any")] == [100.6, 100.6]


def test_a_misspelt_column_under_missing_is_refused(tmp_path):
    path = saved(tmp_path, "n,income\n1,999\n")
    assert "Did you mean 'income'" in refusal(read, path, {"income": "number"}, missing={"incom": 999})


@pytest.mark.parametrize(
    ("kind", "values", "keys", "expected"),
    [
        ("number", pl.Series([999999999, 5], dtype=pl.Float32), {"missing": {"x": 999999999}}, [None, 5.0]),
        ("number", pl.Series([float("nan"), float("inf")]), {"missing": {"x": "inf"}}, [None, None]),
        ("number", pl.Series([Decimal("1.10")]), {}, [1.1]),
        ("number", pl.Series([" 1,5", "."]), {}, [1.5, None]),
        ("rate", pl.Series([0.42], dtype=pl.Float32), {}, [0.42]),
        ("id", pl.Series([2**63, 1], dtype=pl.UInt64), {}, [str(2**63), "1"]),
        ("id", pl.Series([Decimal(2**53 + 1)]), {}, [2**53 + 1]),
        ("id", pl.Series(["7 ", "NA", ""], dtype=pl.Categorical), {}, ["7", "NA", None]),
        ("any", pl.Series([float("inf"), 1.5]), {}, [None, 1.5]),
        ("any", pl.Series([7.0, 7.5]), {"types": {"x": "text"}}, ["7", "7.5"]),
    ],
)
def test_typed_values(kind, values, keys, expected):
    assert read(pl.DataFrame({"x": values}), {"x": kind}, **keys).to_series().to_list() == expected


@pytest.mark.parametrize("values", [pl.Series([2.0**53]), pl.Series([2.0**24], dtype=pl.Float32)])
def test_an_id_that_its_type_may_have_rounded_is_refused(values):
    assert "may be rounded" in refusal(read, pl.DataFrame({"x": values}), {"x": "id"})


@pytest.mark.parametrize("written", ["51.234,-", "51'234.\u2013", "kr. 51 234,--", "51234,- kr"])
def test_a_dash_for_no_cents_is_not_a_minus_sign(tmp_path, written):
    path = saved(tmp_path, f"pid;income\n1;{written}\n2;300-\n")
    assert read(path, {"income": "number"})["income"].to_list() == [51_234, -300]


def test_a_code_does_not_settle_the_decimal_mark(tmp_path):
    path = saved(tmp_path, "income;born\n51.234;03.1980\n950;11.1975\n")
    assert "'income' is ambiguous" in refusal(read, path, {"income": "number", "born": "any"})
