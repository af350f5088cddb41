import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.files.support import refusal
from tests.registers import support
from tests.registers.support import rows

YEARLY = "r{year}*"


def test_names_case_order_types_and_absent_columns(build):
    files = {
        "r2001.csv": "pid,income,town,kids\n007,10,0101,1\n",
        "r2002_a.sav": pl.DataFrame({"TOWN": [101.0], "PERSBRUT": [999999999.0], "PID": [7.0]}),
        "r2002_b.parquet": pl.DataFrame({"kids": ["2"], "Income": [5], "pid": [8], "town": ["147"]}),
        "r2003.dta": pl.DataFrame({"pid": ["007 "], "income": ["30,5"], "town": [101], "kids": [0.5]}),
    }
    register = build(files, pattern=YEARLY, rename={"persbrut": "income"}, missing={"income": 999999999})
    assert rows(register, "pid", "year", "income", "town", "kids") == [
        ("007", 2001, 10, 101, 1),
        ("007", 2002, None, 101, None),
        ("007", 2003, 30.5, 101, 0.5),
        ("8", 2002, 5, 147, 2),
    ]
    assert register.warnings == ("'kids' is absent from r2002_a.sav, and is missing there.",)


def test_one_word_makes_a_column_text_as_it_was_spelled(build):
    files = {"r2001.csv": "pid,income,code\n1,1,10.10\n2,1,10.1\n", "r2002.csv": "pid,income,code\n1,1,7\n2,1,?\n"}
    register = build(files, pattern=YEARLY)
    assert rows(register, "code") == [("10.10",), ("7",), ("10.1",), ("?",)]
    assert "'code' is read as text" in register.warnings[0]


def test_two_decimal_marks_in_a_column_get_a_warning_and_leading_zeros_do_not(build):
    (warning,) = build({"r.csv": "pid;year;income;x;town\n1;2001;1;1.5;0101\n2;2001;1;2,5;101\n"}).warnings
    assert "'x' is read as text" in warning


def test_a_declared_number_beside_a_word_needs_the_key(build):
    files = {"r2001.sav": pl.DataFrame({"pid": 1, "income": 1, "code": 7.0}), "r2002.csv": "pid,income,code\n1,1,Q9\n"}
    message = refusal(build, files, pattern=YEARLY)
    assert "r2002.csv, line 2: 'code' is not a number" in message
    assert "Q9" not in message
    assert rows(build(files, pattern=YEARLY, types={"code": "text"}), "code") == [("7",), ("Q9",)]


def test_ids_that_differ_never_merge(build):
    ids = sorted(["7", "007", "+7", "a", "A", "9007199254740992", "9007199254740993", "1" * 25, "1" * 24 + "2"])
    register = build({"r.csv": "pid,year,income\n" + "".join(f"{pid},2001,1\n" for pid in ids)})
    assert rows(register, "pid") == [(pid,) for pid in ids]


def test_whole_ids_at_the_ends_of_their_range(build):
    ids = [-(2**63), -1, 2**53, 2**53 + 1, 2**63 - 1]
    assert rows(build({"r.parquet": pl.DataFrame({"pid": ids, "year": 2001, "income": 1})}), "pid") == [
        (i,) for i in ids
    ]


def test_a_number_that_two_text_ids_could_mean_is_refused(build):
    files = {"r2001.csv": "pid,income\n07,1\n007,2\n", "r2002.parquet": pl.DataFrame({"pid": 7, "income": 3})}
    assert 'types = { pid = "text" }' in refusal(build, files, pattern=YEARLY)
    assert rows(build(files, pattern=YEARLY, types={"pid": "text"}), "pid") == [("007",), ("07",), ("7",)]


def test_a_composite_id_has_one_spelling_for_everyone(build):
    files = {
        "r2001.csv": "home,member,income\n001,11,1\n011,1,2\n",
        "r2002.parquet": pl.DataFrame({"home": [1, 1], "member": [11, 12], "income": [3, 4]}),
    }
    register = build(files, pattern=YEARLY, id=["home", "member"])
    assert rows(register, "home", "member", "income") == [("001", 11, 1), ("001", 11, 3), ("001", 12, 4), ("011", 1, 2)]
    files["r2001.csv"] += "5,1,1\n"
    assert "leading zeros" in refusal(build, files, pattern=YEARLY, id=["home", "member"])


def test_a_person_keeps_their_seed_whatever_the_type_of_the_id(tmp_path):
    registers = [support.build(tmp_path, {"r.csv": f"pid,year,income\n{pid},2001,1\n"}) for pid in ("7", "007", "8")]
    number, text, other = (register.parts[0].read(["__seed"]).item() for register in registers)
    assert number == text != other


def test_another_name_for_the_year(build):
    register = build({"r.csv": "pid,aar,year,income\n1,2001,1950,5\n"}, year="aar", columns={"next": "aar + 1"})
    assert rows(register, "year", "next") == [(2001, 2002)]


def test_wide(build):
    content = "pid,sex,Earn_2001,earn_2002,earn_2003,kids2001,kids2002\n1,f,10,-9,30,0,\n2,m,,5,,x,1\n"
    register = build({"r.csv": content}, wide={"income": "earn_{year}", "kids": "kids{year}"}, missing={"income": -9})
    assert rows(register, "pid", "year", "sex", "income", "kids") == [
        (1, 2001, "f", 10, "0"),
        (1, 2003, "f", 30, None),
        (2, 2001, "m", None, "x"),
        (2, 2002, "m", 5, "1"),
    ]
    assert register.flow.steps[:2] == (("person-years read", 6), ("a wide column has a value", 4))
    assert "no column for 'kids' in 2003" in register.warnings[0]


def test_wide_with_bare_years_and_a_wide_link(build):
    files = {"r.csv": "pid,2001,2002\n1,10,20\n", "kids.csv": "pid,k2001,k2002\n1,0,1\n"}
    link = {"files": "kids.csv", "on": "pid", "wide": {"kids": "k{year}"}}
    assert rows(build(files, link, wide={"income": "{year}"}), "income", "kids") == [(10, 0), (20, 1)]


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        ("pid,year,incom\n1,2001,777\n", {}, "no column 'income'. Did you mean 'incom'"),
        ("id,year,income\n1,2001,777\n", {}, "no column 'pid'"),
        ("pid,income\n1,777\n", {}, "take it from the file's name"),
        ("pid,year,income\n1,99,777\n", {}, "four digits"),
        ("pid,year,income\n,2001,777\n", {}, "no row with both"),
        ("pid,year,income\n1,2001,777e15\n", {}, "fewer than 16 digits"),
        ("pid,year,income,w\n1,2001,1,-777\n", {"weight": "w"}, "zero or more"),
        ("pid,year,income,old\n1,2001,1,777\n", {"rename": {"old": "income"}}, "2 columns named 'income' after"),
        ("pid,year,old\n1,2001,777\n", {"rename": {"old": "income"}, "missing": {"old": 9}}, "Use its new name"),
        ("pid,year,income\n1,2002,777\n", {"pattern": YEARLY}, "disagrees with the year"),
        ("pid,year,income\n1,2001,777\n", {"id": "income"}, "cannot be the id and also"),
        ("pid,y1\n1,777\n", {"wide": {"income": "y{year}"}}, "no column like 'y{year}'"),
    ],
)
def test_refusals_name_the_cause_and_no_value(tmp_path, content, keys, cause):
    message = refusal(support.build, tmp_path, {"r2001.csv": content}, **keys)
    assert cause in message
    assert "777" not in message


def test_warnings_about_what_was_read(tmp_path):
    files = {f"r{year}.csv": "pid,income,town,x\n1,9999999,Ærø,\n".encode("cp1252") for year in (2001, 2002, 2004)}
    found = "\n".join(support.build(tmp_path, files | {"r2003.csv": "pid,income,town,x\n"}, pattern=YEARLY).warnings)
    for cause in (
        "read as windows-1252",
        "r2003.csv has no rows",
        "no rows for 2003",
        "runs of nines",
        "at all for 'x'",
    ):
        assert cause in found


CELLS = st.sampled_from(["1", "01", "1.0", "1.5", "2,5", "x", "", "NA", "true", "2001-01-01", "-3", "1e3"])


@given(st.lists(CELLS, min_size=2, max_size=5), st.data())
def test_a_column_does_not_depend_on_where_files_and_batches_are_cut(tmp_path_factory, cells, data):
    lines = [f"{pid};2001;1;{cell}\n" for pid, cell in enumerate(cells)]
    cut = data.draw(st.integers(1, len(cells) - 1))
    # Each file has its own decimal mark, so two marks are cut into batches only.
    pieces = [lines] if "2,5" in cells else [lines[:cut], lines[cut:]]
    found = []
    for own, size in (([lines], 2**20), (pieces, 24)):
        files = {f"r{i}.csv": "pid;year;income;x\n" + "".join(piece) for i, piece in enumerate(own)}
        found.append(
            support.build(tmp_path_factory.mktemp("cut"), files, partition_bytes=size).lazy().sort("pid").collect()
        )
    assert found[0].schema == found[1].schema
    assert found[0].equals(found[1])


@pytest.mark.parametrize("written", ["12,0", "12,00", "12.00"])
def test_an_id_written_with_decimals_is_the_same_person(build, written):
    files = {"r2001.csv": f"pid;income\n{written};1\n", "r2002.csv": "pid;income\n12;2\n"}
    assert rows(build(files, pattern=YEARLY), "pid") == [(12,), (12,)]


@pytest.mark.parametrize("name", ["^a$", "*"])
def test_a_name_that_reads_as_a_pattern_is_refused_until_renamed(build, name):
    files = {"r.csv": f"pid,year,income,{name}\n1,2001,5,7\n"}
    assert f"'{name}' cannot name a column" in refusal(build, files)
    assert rows(build(files, rename={name: "a"}), "a") == [(7,)]
    assert f"'{name}' cannot name a column" in refusal(build, files, rename={name: "a"}, columns={name: "1"})


def test_nines_that_single_precision_has_rounded_get_the_warning_too(tmp_path):
    rows = pl.DataFrame(
        {"pid": [1, 2, 3], "year": 2001, "income": pl.Series([999999999, 999999999, 5], dtype=pl.Float32)}
    )
    assert any("runs of nines" in text for text in support.build(tmp_path, {"r.parquet": rows}).warnings)
