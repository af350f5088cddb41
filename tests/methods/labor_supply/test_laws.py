"""The job-choice model under a law with a base, splitting and rising rates, as tables and as a calculator."""

import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.methods.labor_supply import simulated
from replication import job_choice_world as world
from tests.methods.labor_supply.support import people

TOP = {2004: 0.55, 2007: 0.42}
TARIFF = pl.DataFrame(
    [(year, *bracket) for year, top in TOP.items() for bracket in ((0.0, 0.1, top), (500_000.0, top, None))],
    ["year", "lower", "rate", "rate_end"],
    orient="row",
)
TABLES = {
    "schedule": TARIFF,
    "base": "labor + case when joint = 1 then spouse_income else 0 end",
    "money": ["labor", "spouse_income"],
    "margin": "labor",
    "divisor": "1 + joint",
}
FRAME = people(800).with_columns(labor="income", joint=pl.col("pid") % 2, spouse_income=pl.col("pid") % 2 * 60_000.0)


def calculator(rows):
    top, shares = np.where(rows["year"] == 2004, TOP[2004], TOP[2007]), 1 + rows["joint"].to_numpy()
    each = (rows["income"] + rows["spouse_income"]).to_numpy() / shares
    rising = np.minimum(each, 500_000)
    return shares * (0.1 * rising + (top - 0.1) * rising**2 / 1e6 + top * (each - rising))


def fit(frame, tax, **keys):
    register = eti.read_register(frame, id="pid", income="income")
    prices = {"index": world.price_index(), "base_year": 2004}
    return eti.labor_supply(register, tax, prices, **world.KEYS, wage="wage", **keys)[0]


def test_tables_give_the_results_of_a_calculator_written_apart(monkeypatch):
    monkeypatch.setattr(simulated, "_PEOPLE", 5_000)
    keys = {"reform_year": 2007, "bootstrap": 10}
    tables = fit(FRAME.with_columns(spouse_income=pl.when(joint=1).then("spouse_income")), TABLES, **keys)
    python = fit(FRAME, {"calculator": calculator, "by": "joint", "money": "spouse_income"}, **keys)
    assert tables.n == python.n
    assert tables.parameters == pytest.approx(python.parameters)
    assert tables.reform["revenue"] == pytest.approx(python.reform["revenue"])
    assert tables.means["revenue"] == pytest.approx(python.means["revenue"])
    assert (tables.elasticity, tables.se) == pytest.approx((python.elasticity, python.se), rel=1e-3)
    assert tables.se is not None


def test_people_whose_base_is_missing_are_counted():
    frame = FRAME.with_columns(spouse_income=pl.when(pl.col("pid") >= 100, joint=1).then("spouse_income"))
    assert {"step": "the tax can be worked out", "rows": 750} in fit(frame, TABLES, bootstrap=0).sample
