"""A year or an id from an expression or a link."""

import pytest

from eti_panel.errors import DataError, StudyError
from tests.registers.support import rows

EXPECTED = [(1, 2001, 10.0), (1, 2002, 11.0), (2, 2001, 20.0)]
WAVES = {"files": "waves.csv", "on": "wave"}
CROSSWALK = {"files": "ids.csv", "on": ["local", "year"]}
CASES = {
    "year from text": (
        "pid,fy,income\n1,2001/02,10\n2,2001/02,20\n1,2002/03,11\n",
        {"year": "yr", "columns": {"yr": "cast(left(fy, 4) as int)"}},
    ),
    "year redefined": ("pid,year,income\n1,1,10\n2,1,20\n1,2,11\n", {"columns": {"year": "year + 2000"}}),
    "year as a date": (
        "pid,t,income\n1,1,10\n2,1,20\n1,2,11\n",
        {"columns": {"y": "t + 2000", "year": "make_date(y, 12, 31)"}},
    ),
    "year from a link": ("pid,wave,income\n1,a,10\n2,a,20\n1,b,11\n", {"year": "taxyear", "link": WAVES}),
    "id from text": (
        "key,year,income\np1,2001,10\np2,2001,20\np1,2002,11\n",
        {"columns": {"pid": "cast(key[2:] as int)"}},
    ),
    "id redefined": (
        "pid,year,income\n101,2001,10\n201,2001,20\n102,2002,11\n",
        {"columns": {"pid": "floor(pid / 100)"}},
    ),
    "both from links": (
        "local,wave,income\nx,a,10\ny,a,20\ny,b,11\n",
        {"year": "taxyear", "link": [WAVES, {**CROSSWALK, "on": ["local", "taxyear"], "rename": {"year": "taxyear"}}]},
    ),
}
LINKS = {
    "waves.csv": "wave,taxyear,cpi\na,2001,1\nb,2002,2\n",
    "ids.csv": "local,year,pid\nx,2001,1\ny,2001,2\ny,2002,1\n",
}


@pytest.mark.parametrize("case", CASES)
def test_the_keys_are_made_before_the_rows_are_sorted(build, case):
    text, keys = CASES[case]
    register = build({"r.csv": text, **LINKS}, **keys)
    assert rows(register, "pid", "year", "income") == EXPECTED
    assert register.warnings == ()


def test_other_links_and_columns_see_the_new_keys(build):
    files = {"r2001.csv": "local,income\nx,10\ny,20\nz,30\n", "r2002.csv": "local,income\ny,11\n", **LINKS}
    link = [CROSSWALK, {"files": "born.csv", "on": "pid"}]
    register = build(
        {**files, "born.csv": "pid,born\n1,1970\n2,1980\n"}, link, {"age": "year - born"}, pattern="r{year}.csv"
    )
    assert rows(register, "pid", "age") == [(1, 31), (1, 32), (2, 21)]
    assert register.flow.steps[:2] == (("person-years read", 4), ("id and year are known", 3))


def test_a_wide_file_with_an_id_from_an_expression(build):
    files = {"r.csv": "home,member,inc2001,inc2002\n0,1,10,11\n0,2,20,\n"}
    register = build(files, columns={"pid": "10 * home + member"}, wide={"income": "inc{year}"})
    assert rows(register, "pid", "year", "income") == EXPECTED


def test_keys_that_cannot_be_made(build):
    files = {"r.csv": "pid,fy,income\n1,SECRET,10\n"}
    with pytest.raises(DataError, match=r"'year', as \[columns\] or a link gives it") as caught:
        build(files, year="yr", columns={"yr": "lower(fy)"})
    assert "secret" not in str(caught.value).lower()
    with pytest.raises(StudyError, match="'fx'"):
        build(files, year="yr", columns={"yr": "fx + 1"})
    with pytest.raises(DataError, match="duplicate rows"):
        build({"r.csv": "k,year,income\n1,2001,10\n2,2001,20\n"}, columns={"pid": "k // 10"})
