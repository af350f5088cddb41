"""No result depends on row order, files, partitions, the other models, or a column's name, units or offset."""

import pickle
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eti_panel.engine.workers import Workers
from eti_panel.methods.iv import sample
from eti_panel.methods.iv.analysis import estimate
from tests.methods.iv.peers import assert_same, everything, one, spec
from tests.panel import made

ROWS = made.register(200)
PANEL = {
    "span": 2,
    "lags": [1, 2],
    "cell": ["cohort"],
    "min_percentile": 10,
    "min_cell_size": 18,
    "mid_period": True,
    "placebo": True,
    "keep": ["town", "sector", "married", "wealth", "age"],
}
SPECS = [
    spec(instrument="cell", absorb=["cohort", "state", "year"], cluster=["town", "year"], weight="income"),
    spec(instrument=["lag1", "lag2", "mid"], income_control_lag=2, controls=["sector"], by="married", top_income=4e4),
    spec(absorb=["pid", ["town", "year"]], controls=["wealth"], income_control="cubic"),
]


def results(rows, partition_bytes):
    return [everything(own) for own in estimate(SPECS, made.inputs_for(rows, PANEL, "w", partition_bytes))]


@cache
def reference():
    return results(ROWS, 10**9)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(100_000, 300_000))
def test_row_order_files_and_partitions_do_not_matter(tmp_path_factory, seed, files, partition_bytes):
    folder = tmp_path_factory.mktemp("register")
    shuffled = ROWS.sample(fraction=1, shuffle=True, seed=seed)
    for number, rows in enumerate(np.array_split(np.arange(ROWS.height), files)):
        shuffled[rows].write_parquet(folder / f"{number}.parquet")
    assert_same(results(str(folder / "*.parquet"), partition_bytes), reference(), rel=1e-7)


def test_a_composite_text_id_stands_for_the_person():
    rows = ROWS.with_columns(home=(pl.col("pid") // 21).cast(str), line=pl.col("pid") % 21)
    register = {"files": rows, "id": ["home", "line"], "income": "income"}
    split = one(made.inputs_for(rows, {}, register=register), absorb=[["line", "home"], "year"], cluster="home")
    whole = one(made.inputs_for(rows, {}, partition_bytes=10**9), absorb=["pid", "year"], cluster="home")
    assert_same(everything(split), everything(whole))


def test_blocks_do_not_matter(monkeypatch):
    expected = reference()
    monkeypatch.setattr(sample, "_BLOCK_ROWS", 100)
    assert_same(results(ROWS, 10**9), expected, rel=1e-7)


class Pickling(Executor):
    """Sends tasks and results through pickle, as a cluster does."""

    def submit(self, task, item):
        task, item = pickle.loads(pickle.dumps((task, item)))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(task(item))))
        return future


def test_every_task_can_be_sent_to_a_cluster():
    inputs = made.inputs_for(ROWS, PANEL, "w", 150_000)
    specs = [*SPECS, spec(truncation="mills", grid={"span": [3]}), spec(instrument="groups")]
    remote = estimate(specs, replace(inputs, workers=Workers(Pickling())))
    assert_same([everything(own) for own in remote], [everything(own) for own in estimate(specs, inputs)])


def test_models_on_one_panel_share_two_passes_and_keep_their_results():
    inputs, passes = made.inputs_for(ROWS, PANEL), []
    specs = [spec(instrument=own, income_control=form) for own in ("cell", "lag2") for form in ("log", "spline")]
    watched = Workers(progress=lambda label, done, _: passes.append(label) if done == 0 else None)
    together = estimate(specs, replace(inputs, workers=watched))
    assert passes == ["IV: moments", "IV: standard errors"]
    assert_same([everything(own) for own in together], [everything(*estimate([own], inputs)) for own in specs])


@pytest.mark.parametrize(("scale", "offset"), [(1e9, 0), (1e-9, 0), (1, 1e7), (-1e6, 1e12)])
def test_a_controls_units_and_offset_do_not_matter(scale, offset):
    keys = {"absorb": ["state", "year"], "cluster": ["married", "year"]}
    inputs = made.inputs_for(ROWS.with_columns(moved=pl.col("age") * scale + offset), {})
    plain, moved = one(inputs, controls="age", **keys), one(inputs, controls="moved", **keys)
    assert_same(everything(plain)[:6], everything(moved)[:6])
    before, after = plain.fields["coefficients"]["age"], moved.fields["coefficients"]["moved"]
    assert [after["estimate"] * scale, after["se"] * abs(scale)] == pytest.approx([before["estimate"], before["se"]])


@pytest.mark.parametrize("form", ["spline", "cubic"])
def test_the_currency_does_not_matter(form):
    def in_units(unit):
        tax = {"schedule": made.schedule().with_columns(pl.col("lower") * unit), "by": "state"}
        inputs = made.inputs_for(ROWS.with_columns(pl.col("income") * unit), {"min_income": 9_000 * unit}, tax=tax)
        finding = one(inputs, income_control=form, weight="income", weight_cap=60_000 * unit, top_income=45_000 * unit)
        return everything(finding)[:8]

    assert_same(in_units(1e7), in_units(1))


@pytest.mark.parametrize("name", ['a "b": c*', "^.*", "weight"])
def test_a_columns_name_does_not_matter(name):
    def with_name(own):
        rows = ROWS.rename({"cohort": own})
        inputs = made.inputs_for(rows, {"cell": own, "min_cell_size": 3, "min_percentile": 40}, None, 200_000)
        keys = {"absorb": [own, "year"], "cluster": [[own, "state"]], "controls": [[own, "married"]]}
        return everything(one(inputs, instrument="cell", truncation="mills", **keys))[:5]

    assert_same(with_name(name), with_name("cohort"))
