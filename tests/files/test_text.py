import bz2
import csv
import gzip
import io
import lzma
import zipfile

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eti_panel.files import limits
from tests.files.support import read, refusal, saved

CLEAN = "pid,town,income\n007,Ærø,1234.5\n8,København,20\n"
COLUMNS = {"pid": "id", "town": "any", "income": "number"}
ROWS = [("007", "Ærø", 1234.5), ("8", "København", 20.0)]
FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "pid  town       income\n 007 Ærø        1234.5\n   8 København      20\n",
    "semicolons": CLEAN.replace(",", ";").replace("1234.5", "1.234,5"),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Income, by town, in kroner\nYear,2005\n\n" + CLEAN,
    "padded title": "Income by town,,\n,,\n" + CLEAN + ",,\n",
    "blank rows": CLEAN.replace("\n", "\n\n") + "  \n",
    "spaces": CLEAN.replace(",", " , ").replace("20", "20\u00a0"),
    "case": CLEAN.replace("pid,town,income", "PID,Town, INCOME "),
    "quotes": '"pid", "town","income"\n"007", "Ærø" ,"1,234.5"\n"8","København","20"\n',
    "trailing separators": "pid,town,income\n007,Ærø,1234.5,\n8,København,20,\n",
    "row numbers": ",pid,town,income\n0,007,Ærø,1234.5\n1,8,København,20\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 5),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(tmp_path, cuts, form):
    assert read(saved(tmp_path, FORMS[form]), COLUMNS).select(*COLUMNS).rows() == ROWS


def test_a_zipped_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", CLEAN)
    assert read(tmp_path / "t.zip", COLUMNS).rows() == ROWS


def test_a_named_encoding_and_separator(tmp_path):
    path = saved(tmp_path, "town:n\nŁódź:1\n".encode("cp1250"))
    assert read(path, {"town": "any"}, encoding="windows-1250", separator=":").item() == "Łódź"


def test_accents_that_are_stored_apart(tmp_path):
    assert read(saved(tmp_path, "a\u030ar,n\nA\u030arhus,1\n"), {"\u00e5r": "any"}).item() == "\u00c5rhus"


BAD = {
    "a field more": ("a,b\n1,2\n3,4\n5,6,777\n8,9,777\n8,9,777\n", "line 4: the row has 3 fields"),
    "a field less": ("a,b\n1,2\n777\n5,6\n", "line 3: the row has 1 field"),
    "one more and one less": ("a,b\n1,2\n3,4,777\n5\n", "line 3: the row has 3 fields"),
    "bare decimal commas": ("a,b\n1,777,5\n2,3,5\n", "line 2: the row has 3 fields"),
    "open quote": ('a,b\n1,2\n3,"777\n5,6\n', "line 3: a quotation mark"),
    "no header": ("777,2\n3,4\n", "no row of column names"),
    "data above the header": ("777,2,3\na,b,c\n3,4,5\n", "no row of column names"),
    "two columns alike": ("a,A,b\n777,2,3\n", "2 columns named 'a'"),
    "two encodings": ("a,b\n1,æ\n".encode() + "777,ø\n".encode("cp1252"), "line 3: the text is partly UTF-8"),
    "two encodings, the other way": ("a,b\n1,æ\n".encode("cp1252") + "777,ø\n".encode(), "line 3: the text is partly"),
    "cut gzip": (gzip.compress(b"a,b\n777,2\n" * 50)[:-12], "damaged, cut short"),
    "binary": (bytes(range(256)), "not text"),
    "empty": ("", "is empty"),
    "blank": ("\n \n", "is empty"),
    "header only": ("a,b\n", "no rows"),
    "a word": ("a,b\n\n1,2\n777x,4\n", "line 4: 'a' is not a number"),
    "after a line break in quotes": ('a,b\n1,"x\ny"\n777x,4\n', "line 4: 'a' is not a number"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_refusal_names_the_cause_and_no_value(tmp_path, cuts, case):
    content, cause = BAD[case]
    message = refusal(read, saved(tmp_path, content), {"a": "number"})
    assert cause in message
    assert "t.csv" in message
    assert "777" not in message


def test_a_row_that_gains_a_field_far_down(tmp_path):
    path = saved(tmp_path, "a,b\n" + "1,2\n" * 50_000 + "1,2,3\n" * 50_000)
    assert "line 50002" in refusal(read, path, {"a": "number"})


def test_limits(tmp_path, monkeypatch):
    assert "line of more than 4 MB" in refusal(read, saved(tmp_path, "a," + "b" * 5 * 2**20), {"a": "any"})
    monkeypatch.setattr(limits, "SMALL_TABLE_ROWS", 1)
    assert "more than 1 rows" in refusal(read, saved(tmp_path, CLEAN), COLUMNS)
    monkeypatch.setattr(limits, "COLUMNS", 2)
    assert "more than 2 columns" in refusal(read, saved(tmp_path, CLEAN), COLUMNS)


FIELD = st.text('ab,;"\n é', max_size=5).map(lambda text: f"x{text}x")


@given(st.lists(st.tuples(FIELD, FIELD), min_size=1, max_size=8), st.sampled_from(",;\t"), st.sampled_from([0, 1]))
def test_whatever_the_csv_module_writes_comes_back(tmp_path_factory, rows, separator, quoting):
    content = io.StringIO()
    csv.writer(content, delimiter=separator, quoting=quoting).writerows([("a", "b"), *rows])
    path = saved(tmp_path_factory.mktemp("csv"), content.getvalue())
    assert read(path, {"a": "text", "b": "text"}).rows() == rows


LAYOUT = "name,start,end,decimals\npid,1,3,\ntown,4,12,\nincome,13,19,1\nage,20,21,\n"
FIXED = "007Ærø      001234507\n\n8  København    200\n"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_fixed_width(tmp_path, cuts, encoding):
    saved(tmp_path, LAYOUT, "layout.csv")
    table = read(saved(tmp_path, FIXED.encode(encoding), "t.txt"), {**COLUMNS, "age": "any"}, layout="layout.csv")
    assert table.rows() == [(*ROWS[0], 7), (*ROWS[1], None)]


@pytest.mark.parametrize(
    ("content", "layout", "cause"),
    [
        ("007Fyn      001234507\n008Fyn      0012", LAYOUT, "line 2 ends inside a number"),
        ("007Ærø    001234507\n", LAYOUT, "laid out in bytes"),
        ("007\tFyn\t1\n", LAYOUT, "holds a tab"),
        (FIXED, LAYOUT.replace("pid,1", "pid,0"), "positions count from 1"),
    ],
)
def test_fixed_width_that_does_not_fit(tmp_path, content, layout, cause):
    saved(tmp_path, layout, "layout.csv")
    assert cause in refusal(read, saved(tmp_path, content, "t.txt"), COLUMNS, layout="layout.csv")


def test_a_layout_by_width_in_a_frame(tmp_path):
    layout = pl.DataFrame({"name": ["a", "b"], "start": [1, 3], "width": [2, 2]})
    assert read(saved(tmp_path, "1234\n", "t.dat"), {"a": "any", "b": "any"}, layout=layout).rows() == [(12, 34)]
