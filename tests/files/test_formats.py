import struct
from datetime import date, datetime

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlsxwriter

from eti_panel.files.locate import InputFile, locate
from eti_panel.files.read import Reader, column_names
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions
from tests.files.support import read, refusal, saved
from tests.files.writers import WRITERS
from tests.support import outside

REFERENCE = """haven_notes.dta haven_tagged-na-double.dta haven_types.dta haven_umlauts.sav made_latin1_114.dta
made_latin1_117.dta missing_test.dta missing_test.sas7bdat sample.dta sample.sas7bdat sample.sav
sample_bincompressed.sas7bdat sample_missing.sav""".split()  # noqa: SIM905


@pytest.mark.parametrize("name", REFERENCE)
def test_the_values_that_r_haven_reads(cuts, name):
    expected = pl.read_csv(outside(f"data/formats/expected/{name}.csv"), infer_schema=False)
    table = read(outside(f"data/formats/{name}"), dict.fromkeys(expected.columns, "any"))
    assert table.columns == expected.columns
    for found, texts in zip(table, expected, strict=True):
        if found.dtype.is_numeric():
            np.testing.assert_allclose(found, texts.cast(pl.Float64), rtol=1e-14)
        else:
            # haven puts a Stata time of day on 1 January 1960.
            texts = texts.str.strip_prefix("1960-01-01 ") if found.dtype == pl.Time else texts
            assert [None if value is None else str(value) for value in found] == [text or None for text in texts]


def test_sas_text_in_windows_1252(tmp_path):
    content = bytearray(outside("data/formats/sample.sas7bdat").read_bytes())
    content[70] = 62
    content[content.index(b"a", content.index(struct.pack("<d", 1.1)))] = 0xE6
    path = saved(tmp_path, bytes(content), "t.sas7bdat")
    assert read(path, {"mychar": "any"})["mychar"].to_list() == list("æbcde")
    assert read(path, {"mychar": "any"}, encoding="windows-1250")["mychar"].to_list() == list("ćbcde")


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_text_and_a_late_special_missing_value(tmp_path, version):
    path = tmp_path / "t.dta"
    rows = pd.DataFrame({"b": pd.array([1] * 2500 + [77, 78], "int8"), "s": ["x"] * 2501 + ["København"]})
    rows.to_stata(path, write_index=False, version=version)
    content = path.read_bytes()
    assert content.count(b"Mx\0") == content.count(b"NK") == 1
    path.write_bytes(content.replace(b"Mx\0", b"\x65x\0").replace(b"NK", b"\x66K"))
    batches = list(Reader(InputFile("t.dta", path), ReaderOptions()).batches({"b": "any", "s": "any"}, 1000))
    assert [batch.dtypes for batch in batches] == [[pl.Int64, pl.String]] * 3
    assert pl.concat(batches).tail(3).rows() == [(1, "x"), (None, "x"), (None, "København")]


def test_a_stata_year_or_month_is_a_number_and_not_a_day(tmp_path):
    rows = pl.DataFrame({"year": [2001], "month": [500], "day": [1]})
    pyreadstat.write_dta(rows, tmp_path / "t.dta", variable_format={"year": "%ty", "month": "%tm", "day": "%td"})
    assert read(tmp_path / "t.dta", dict.fromkeys(rows.columns, "any")).rows() == [(2001, 500, date(1960, 1, 2))]


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number + 1, 1, row)
    return path


def test_a_sheet_keeps_numbers_exact_and_text_as_text(tmp_path, cuts):
    rows = [
        ["Brackets"],
        ["Code", "Lower", "Rate", "From", "Open"],
        ["007", 1.234, 1 / 3, datetime(2005, 2, 1), True],
        [],
        [8, "1.234,5", "42%", datetime(2006, 2, 1), False],
    ]
    path = workbook(tmp_path / "t.xlsx", Notes=[["Typed from the statute", "2005"]], Tax=rows)
    table = read(path, {"code": "any", "lower": "number", "rate": "rate", "from": "any", "open": "any"})
    assert table.rows() == [("007", 1.234, 1 / 3, date(2005, 2, 1), True), ("8", 1234.5, 0.42, date(2006, 2, 1), False)]


def test_a_fault_in_a_sheet_is_placed_by_its_row(tmp_path):
    path = workbook(tmp_path / "t.xlsx", Tax=[["a", "b"], [1, 1], ["x", 1e15]])
    assert "row 4: 'a' is not a number" in refusal(read, path, {"a": "number"})
    assert "more digits than a spreadsheet keeps" in refusal(read, path, {"b": "id"})


def test_two_sheets_with_the_columns_need_the_key(tmp_path):
    path = workbook(tmp_path / "t.xlsx", Old=[["a", "b"], [1, 2]], New=[["a", "b"], [3, 4]])
    assert "Set `sheet` to one of 'Old', 'New'" in refusal(read, path, {"a": "any"})
    assert "no sheet 'x'" in refusal(read, path, {"a": "any"}, sheet="x")
    assert read(path, {"a": "any"}, sheet="new").item() == 3


def test_a_table_of_a_duckdb_file(tmp_path):
    path = tmp_path / "t.duckdb"
    with duckdb.connect(path) as database:
        database.execute('CREATE TABLE "a""b" AS SELECT 1 AS "x y"; CREATE SCHEMA s; CREATE VIEW s.v AS SELECT 2 AS x')
    before = path.read_bytes()
    assert "Set `table` to one of: 'a\"b', 's.v'" in refusal(read, path, {"x": "any"})
    assert read(path, {"x y": "any"}, table='a"b').item() == 1
    assert read(path, {"x": "any"}, table="s.v").item() == 2
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_frames():
    rows = {"id": [2**53 + 1, 2], "x": [1.5, None]}
    frames = [pl.DataFrame(rows), pl.LazyFrame(rows), pd.DataFrame(rows).set_index("id"), pa.table(rows)]
    frames += [pa.table(rows).to_reader(), pd.DataFrame({**rows, "x": [1.5, "NA"], "unused": [{}, object()]})]
    for frame in frames:
        assert read(frame, {"id": "id", "x": "number"}).to_dict(as_series=False) == rows


@pytest.mark.parametrize("suffix", ["parquet", "arrow", "dta", "sav", "xlsx", "sas7bdat", "duckdb"])
def test_a_damaged_file_is_refused_by_name(tmp_path, suffix):
    assert f"t.{suffix}" in refusal(read, saved(tmp_path, bytes(range(200)), f"t.{suffix}"), {"a": "any"})


@pytest.mark.parametrize("suffix", ["parquet", "arrow", "dta", "sav", "zsav", "xpt", "xlsx"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"t.{suffix}"
    WRITERS[suffix](pl.DataFrame({"a": range(5000), "b": 0.5}), path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4 + 1])
    assert "cut short" in refusal(read, path, {"a": "any"})


def labels(folder, *patterns):
    return [(file.label, file.year) for file in locate(Source(patterns, folder))]


def test_patterns(tmp_path):
    for name in ("in_2001_10.csv", "in_2001_9.csv", "IN_2002_1.CSV", "~$in_2002_1.csv", "new/2003/a[1].csv"):
        saved(tmp_path, "a,b\n1,2\n", name)
    assert labels(tmp_path, "*n_{year}_*.csv") == [
        ("in_2001_9.csv", 2001),
        ("in_2001_10.csv", 2001),
        ("IN_2002_1.CSV", 2002),
    ]
    assert labels(tmp_path, "new\\{year}\\*") == labels(tmp_path, "**/{year}/*.csv") == [("new/2003/a[1].csv", 2003)]
    assert labels(tmp_path, "new/2003/a[1].csv", "new") == labels(tmp_path, ".\new") == [("new/2003/a[1].csv", None)]
    assert "Did you mean 'in_2001_9.csv'" in refusal(labels, tmp_path, "in_2001_9.cvs")


def test_a_name_with_two_years_is_not_guessed(tmp_path):
    saved(tmp_path, "a", "income_2001_v2019.csv")
    assert "does not give one year" in refusal(labels, tmp_path, "*{year}*.csv")


def test_a_partitioned_folder(tmp_path):
    rows = pl.DataFrame({"year": [2001, 2002], "town": ["a/b", None], "x": [1, 2]})
    rows.write_parquet(tmp_path / "t", use_pyarrow=True, pyarrow_options={"partition_cols": ["year", "town"]})
    saved(tmp_path, "", "t/_SUCCESS")
    assert column_names(locate(Source(("t",), tmp_path))[0], ReaderOptions()) == ["x", "year", "town"]
    assert read(tmp_path / "t", {"year": "integer", "town": "any", "x": "any"}).equals(rows)
