"""Budget-set regression under a law with a base, splitting and rising rates, as tables and as a calculator."""

import numpy as np
import polars as pl
import pytest

import eti_panel as eti

ROWS, REGIONS, ELASTICITY = 6000, 12, 0.4
FIRST, LAST = np.random.default_rng(0).uniform([0.1, 0.4], [0.35, 0.6], (REGIONS, 2)).T
TARIFF = pl.DataFrame(
    [(2001, r, *bracket) for r in range(REGIONS) for bracket in ((0.0, FIRST[r], LAST[r]), (600.0, LAST[r], None))],
    ["year", "region", "lower", "rate", "rate_end"],
    orient="row",
)
TABLES = {
    "schedule": TARIFF,
    "by": "region",
    "base": "income + case when joint = 1 then spouse_income else 0 end",
    "money": "spouse_income",
    "divisor": "1 + joint",
}


def due(region, joint, total):
    each = total / (1 + joint)
    rising = np.minimum(each, 600)
    tax = FIRST[region] * rising + (LAST - FIRST)[region] * rising**2 / 1200 + LAST[region] * (each - rising)
    return (1 + joint) * tax


def calculator(rows):
    return due(rows["region"].to_numpy(), rows["joint"].to_numpy(), (rows["income"] + rows["spouse_income"]).to_numpy())


def people(tilt=0.0, surtax=0.0):
    """Each earns `ability x (net-of-tax rate)^0.4`, at the rate that holds at that income."""
    rng = np.random.default_rng(1)
    region, joint = rng.integers(REGIONS, size=ROWS), rng.integers(2, size=ROWS)
    ability, spouse = 350 * rng.lognormal(0, 0.15, ROWS), joint * rng.choice([100.0, 300, 500], ROWS)
    income = ability
    for _ in range(50):
        rate = FIRST[region] + (LAST - FIRST)[region] * np.minimum((income + spouse) / (1 + joint) / 600, 1)
        income = ability * (1 - rate - surtax + tilt) ** ELASTICITY
    columns = {"region": region, "joint": joint, "spouse_income": spouse, "income": income}
    return pl.DataFrame({"pid": range(ROWS), "year": 2001, **columns})


def fit(frame, tax, **keys):
    return eti.budget_set(eti.read_register(frame, id="pid", income="income"), tax, degree=2, **keys)[0]


def test_tables_and_a_calculator_both_recover_the_effect_and_a_reform():
    frame, surtax = people(), pl.DataFrame({"year": [2001], "lower": 0, "rate": 0.02})
    truth = (people(tilt=1e-4)["income"] - frame["income"]).mean() / 1e-4
    after, traits = people(surtax=0.02)["income"].to_numpy(), frame.select("region", "joint").to_numpy().T
    old, new = (
        due(*traits, income + frame["spouse_income"].to_numpy()) for income in (frame["income"].to_numpy(), after)
    )
    unmarried = frame.with_columns(spouse_income=pl.when(joint=1).then("spouse_income"))
    python = {"calculator": calculator, "by": ["region", "joint"], "money": "spouse_income"}
    found = [fit(rows, tax, reform=[tax, surtax]) for rows, tax in ((unmarried, TABLES), (frame, python))]
    for result in found:
        fields, prediction = result.fields, result.fields["prediction"]
        assert result.n == ROWS
        assert fields["slope_effect"] == pytest.approx(truth, abs=3 * fields["slope_effect_se"])
        assert fields["slope_effect_se"] < 0.15 * truth
        change = (new + 0.02 * after - old).mean()
        assert prediction["revenue_change"] == pytest.approx(change, abs=3 * prediction["revenue_change_se"])
        assert not any("reject" in text for text in result.warnings)
    assert found[0].elasticity == pytest.approx(found[1].elasticity, rel=0.02)


def test_rows_whose_base_is_missing_are_counted():
    frame = people().with_columns(spouse_income=pl.when(pl.col("pid") >= 100, joint=1).then("spouse_income"))
    found = fit(frame, TABLES)
    assert found.sample[-1] == {"step": "the tax can be worked out", "rows": ROWS - frame["joint"][:100].sum()}
