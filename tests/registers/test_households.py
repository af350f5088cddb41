"""Spouses and aggregates across partitions, against joins of the whole table."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.errors import EtiError
from eti_panel.registers.build import build_register
from eti_panel.study.options import Study

SPOUSE = {"on": {"spouse_id": "pid", "year": "year"}, "prefix": "spouse_", "optional": True}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    ids = rng.choice(10**9, 500, replace=False)
    people = pl.DataFrame({"pid": ids, "spouse_id": ids[np.arange(500) ^ 1], "home": np.arange(500) // 3})
    people = people.with_columns(
        pl.when(pl.int_range(500) < 300).then("spouse_id"), pl.when(pl.col("home") > 2).then("home")
    )
    frame = people.join(pl.DataFrame({"year": [2000, 2001, 2002]}), how="cross").sample(
        fraction=0.9, seed=0, shuffle=True
    )
    return frame.with_columns(labor=rng.uniform(1, 9, frame.height), age=rng.integers(1, 90, frame.height))


def build(rows, partition_bytes=4_000, folder=None, wanted=None, **tables):
    study = Study.parse({"register": {"files": rows, "id": "pid", "income": "labor"}, **tables})
    workers = Workers(partition_bytes=partition_bytes)
    return build_register(
        study.register, study.link, study.columns, workers, Store(folder), wanted, (), study.aggregate
    )


def table(register):
    return register.lazy().collect().sort("pid", "year")


@pytest.mark.parametrize("partition_bytes", [4_000, 10**8])
@pytest.mark.parametrize("text", [False, True])
def test_a_spouse_is_found_in_any_partition_and_a_missing_one_is_counted(rows, tmp_path, partition_bytes, text):
    if text:
        rows = rows.with_columns(pl.format("P{}", name).alias(name) for name in ("pid", "spouse_id"))
    register = build(rows, partition_bytes, tmp_path, ["spouse_id", "spouse_labor"], link={"files": rows, **SPOUSE})
    spouses = rows.select("year", spouse_id="pid", spouse_labor="labor")
    expected = rows.join(spouses, ["spouse_id", "year"], "left").sort("pid", "year")
    assert_frame_equal(table(register), expected.select("pid", "year", "labor", "spouse_id", "spouse_labor"))
    (account,) = register.account.links
    assert account.not_found == expected["spouse_id"].count() - expected["spouse_labor"].count() > 0
    assert (account.duplicates, register.warnings) == (0, ())
    assert (len(register.parts) > 5) == (partition_bytes < 10**8)
    assert len(list(tmp_path.iterdir())) == len([*register.parts, register.profile.sample])


def test_the_spouses_id_may_come_from_a_link_and_the_links_keys_use_its_own_names(rows):
    marriages = {"files": rows.select("pid", "spouse_id").unique(), "on": "pid"}
    link = {
        "files": rows.rename({"age": "alder"}),
        "rename": {"alder": "age"},
        "missing": {"age": 5},
        **SPOUSE,
        "optional": False,
    }
    register = build(rows.drop("spouse_id"), link=[marriages, link])
    ages = rows.select("year", spouse_id="pid", spouse_age=pl.col("age").replace(5, None))
    assert table(register)["spouse_age"].equals(
        rows.join(ages, ["spouse_id", "year"], "left").sort("pid", "year")["spouse_age"]
    )
    assert "optional = true" in register.warnings[0]


@pytest.mark.parametrize("partition_bytes", [4_000, 10**8])
def test_aggregates_equal_windows_over_the_whole_table(rows, tmp_path, partition_bytes):
    aggregate = {
        "over": "home",
        "sum": {"total": "labor", "kids": "child"},
        "mean": {"typical": "age"},
        "count": "size",
    }
    aggregate |= {"min": {"youngest": "age"}, "max": {"largest": "2 * labor"}}
    columns = {"child": "age < 18", "share": "labor / total"}
    found = table(build(rows, partition_bytes, tmp_path, aggregate=aggregate, columns=columns))
    labor, age = pl.col("labor"), pl.col("age")
    totals = {
        "total": labor.sum(),
        "kids": (age < 18).sum(),
        "typical": age.mean(),
        "size": pl.len(),
        "youngest": age.min(),
    }
    totals |= {"largest": 2 * labor.max(), "share": labor / labor.sum()}
    known = pl.when(pl.col("home").is_not_null())
    expected = rows.sort("pid", "year").select(
        **{name: known.then(total.over("home", "year")) for name, total in totals.items()}
    )
    assert_frame_equal(found.select(expected.columns), expected, check_dtypes=False)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"aggregate": {"over": "home"}}, "give `sum`"),
        ({"aggregate": {"over": "hom", "count": "n"}}, "Did you mean 'home'"),
        ({"aggregate": {"over": "home", "sum": {"x": "age::text"}}}, "needs numbers for 'x'"),
        ({"aggregate": {"over": "home", "sum": {"x": "y"}}, "columns": {"y": "x + 1"}}, "not there yet"),
        ({"link": {"on": {"spouse_id": "pidd"}}}, "no column 'pidd'. Did you mean 'pid'"),
        ({"link": {"on": {"spouse_id": "pid", "year": "year"}}}, "Both .* have a column"),
    ],
)
def test_slips_are_named(rows, tables, message):
    tables = {name: {"files": rows, **keys} if name == "link" else keys for name, keys in tables.items()}
    with pytest.raises(EtiError, match=message):
        build(rows, **tables)
