import numpy as np
import polars as pl
import psutil
import pytest

import eti_panel as eti
from eti_panel.engine.partitions import PERSON
from eti_panel.registers import harmonize
from eti_panel.registers.account import LinkAccount, YearAccount
from eti_panel.registers.ids import BUCKETS, buckets
from tests.files.support import refusal
from tests.registers import support
from tests.registers.support import rows
from tests.support import run_text

TWICE = {
    "r9.csv": "pid,year,income,bonus,town\n4711,2001,10,1,a\n2,2001,,,b\n4711,2001,20,,\n",
    "r10.csv": "pid,year,income,bonus,town\n4711,2001,40,2,a\n2,2001,,,b\n",
}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"duplicates": "first"}, (10, 1, "a")),
        ({"duplicates": "last"}, (40, 2, "a")),
        ({"duplicates": "sum", "summed": "bonus"}, (70, 3, "a")),
    ],
)
def test_each_policy_for_duplicates(build, keys, expected):
    register = build(TWICE, **keys)
    assert rows(register, "income", "bonus", "town") == [(None, None, "b"), expected]
    assert [count for _, count in register.flow.steps] == [5, 5, 2]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({}, "duplicate rows for the same 'pid', 'year'"), ({"duplicates": "sum"}, "disagree on 'bonus'")],
)
def test_duplicates_that_are_refused(build, keys, cause):
    message = refusal(build, TWICE, **keys)
    assert cause in message
    assert "4711" not in message


PEOPLE = (
    "pid,year,income,town\n1,2001,1,01\n2,2001,1,02\n,2001,1,01\n1,2002,1,02\n3,2002,1,\n3,2003,1,09\n2,2003,1,01\n"
)


def test_links_by_person_by_year_and_in_a_chain(build):
    files = {
        "r.csv": PEOPLE,
        "persons.csv": "pid,born\n01,1950\n02,1960\n02,1961\n,1970\n",
        "towns.parquet": pl.DataFrame({"town": [1, 2], "county": ["x", "y"]}),
        "county2001.csv": "county,jobless\nx,5\ny,6\n",
        "county2002.csv": "county,jobless\ny,7\n",
    }
    links = [
        {"files": "persons.csv", "on": "pid", "duplicates": "last"},
        {"files": "towns.parquet", "on": "town"},
        {"files": "county{year}.csv", "on": "county"},
    ]
    register = build(files, links, {"age": "year - born", "old": "age > 50"})
    assert rows(register, "pid", "age", "old", "county", "jobless") == [
        (1, 51, True, "x", 5),
        (1, 52, True, "y", 7),
        (2, 40, False, "y", 6),
        (2, 42, False, "x", None),
        (3, None, None, None, None),
        (3, None, None, None, None),
    ]
    assert register.account.links[0] == LinkAccount("[[link]] persons.csv", 4, 1, 1, 4, 4 / 6, not_found=2)
    assert "persons.csv matches under 80% of the person-years in 2002, 2003" in register.warnings[0]


def test_entry_and_exit(build):
    register = build({"r.csv": PEOPLE + "4,2004,1,01\n"})
    assert register.account.years == (
        YearAccount(2001, 3, 2, None, None),
        YearAccount(2002, 2, 2, 1, 1),
        YearAccount(2003, 2, 2, 1, 1),
        YearAccount(2004, 1, 1, 1, 2),
    )
    (warning,) = register.account.year_warnings()
    assert "2003 are found in 2004" in warning


def test_a_key_may_also_be_a_number_of_the_study(build):
    files = {"r.csv": "pid,year,income,w\n1,2001,5,2\n", "strata.csv": "w,name\n2,x\n"}
    assert rows(build(files, {"files": "strata.csv", "on": "w"}, weight="w"), "w", "name") == [(2.0, "x")]


def test_a_link_without_rows_matches_nothing(build):
    register = build({"r.csv": PEOPLE.replace("\n1,", "\nA,"), "l.csv": "pid,born\n"}, {"files": "l.csv", "on": "pid"})
    assert register.account.links[0].match_rate == 0


@pytest.mark.parametrize(
    ("content", "on", "cause"),
    [
        ("pid,born\n1,1950\n1,1950\n", "pid", "[[link]] l.csv has duplicate rows"),
        ("pid,town\n1,a\n", "pid", "Both [register] and [[link]] l.csv have a column 'town'"),
        ("person,born\n1,1950\n", "pid", "l.csv has no column 'pid'"),
        ("firm,size\n1,5\n", "firm", "no column 'firm'"),
    ],
)
def test_links_that_are_refused(build, content, on, cause):
    assert cause in refusal(build, {"r.csv": PEOPLE, "l.csv": content}, {"files": "l.csv", "on": on})


@pytest.mark.parametrize("spelled", [pl.col("pid"), "P" + pl.col("pid").cast(pl.String).str.zfill(20)])
def test_against_a_plain_join_whatever_the_order_and_the_partitions(tmp_path, spelled):
    random = np.random.default_rng(0)
    table = pl.DataFrame({"pid": random.integers(0, 300, 2000), "year": random.integers(2001, 2009, 2000)})
    table = table.with_columns(pid=spelled, income=random.random(2000))
    persons = pl.DataFrame({"pid": range(0, 400, 2), "x": random.random(200)}).with_columns(pid=spelled)
    files = {"r1.csv": table[:700], "r2.parquet": table[700:], "l.csv": persons}
    register = support.build(tmp_path, files, {"files": "l.csv", "on": "pid"}, partition_bytes=4000, duplicates="last")
    expected = table.unique(["pid", "year"], keep="last").join(persons, on="pid", how="left").sort("pid", "year")
    assert rows(register, *expected.columns) == expected.rows()
    parts = [part.read() for part in register.parts]
    assert len(parts) > 10
    assert sum(part["pid"].n_unique() for part in parts) == sum(part[PERSON].n_unique() for part in parts)
    assert sum(part[PERSON].n_unique() for part in parts) == table["pid"].n_unique()
    assert all(part.equals(part.sort(PERSON, "year")) for part in parts)


def test_the_account_is_in_the_results(tmp_path):
    lines = [
        f"{pid},{year},100" for year in (2001, 2002) for pid in range(20 * (year - 2001), 100 + 10 * (year - 2001))
    ]
    (tmp_path / "r.csv").write_text("\n".join(["pid,year,income", *lines]))
    (tmp_path / "l.csv").write_text("pid,x\n" + "".join(f"{pid},1\n" for pid in range(50)))
    study = '[register]\nfiles = "r.csv"\nid = "pid"\nincome = "income"\n[[link]]\nfiles = "l.csv"\non = "pid"\n'
    results = run_text(tmp_path, study)
    assert results["linkage"]["years"][1] == {"year": 2002, "rows_read": 90, "persons": 90, "entered": 10, "exited": 20}
    assert results["linkage"]["links"][0]["match_rate"] == pytest.approx(80 / 190, abs=1e-3)
    assert "matches under 80%" in results["warnings"][0]


@pytest.mark.parametrize("step", [1, 2**20, 10**9, 2**44])
def test_regularly_spaced_ids_fill_the_partitions_evenly(step):
    sizes = np.bincount(buckets(pl.DataFrame({"pid": np.arange(100_000) * step})) // (BUCKETS // 32))
    assert sizes.max() < 1.1 * sizes.mean()


def test_the_order_of_the_lines_leaves_no_trace(tmp_path):
    people = pl.DataFrame({"pid": np.arange(3000) // 3 * 7, "year": np.arange(3000) % 3 + 2000, "income": 1.0})
    shuffled = (people.sample(fraction=1, shuffle=True, seed=seed) for seed in (0, 1))
    first, second = (support.build(tmp_path, {"r.parquet": own}).lazy().collect() for own in shuffled)
    assert first.equals(second)


def test_many_small_files_are_not_held_open(tmp_path, monkeypatch):
    handles, conform = [], harmonize._conform

    def counting(*piece):
        handles.append(len(psutil.Process().open_files()))
        return conform(*piece)

    monkeypatch.setattr(harmonize, "_conform", counting)
    for number in range(60):
        pl.DataFrame({"pid": number, "year": 2000, "income": 0.1}).write_parquet(tmp_path / f"r{number}.parquet")
    before = len(psutil.Process().open_files())
    register = eti.read_register(tmp_path / "r*.parquet", id="pid", income="income", workdir=tmp_path)
    assert register.lazy().collect().height == 60
    assert max(handles) < before + 10
