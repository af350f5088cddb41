"""Several margins at once, and outcomes other than the taxed income."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.errors import StudyError
from eti_panel.methods.iv.analysis import estimate
from tests.methods.iv.peers import dummies, linear, one, pieces, residualize, spec
from tests.panel import made, slow

ELASTICITIES = {"labor": [0.3, -0.1], "capital": [-0.2, 0.6]}
"""Of each amount, to the net-of-tax rates on labor and on capital."""
MARGINS = list(ELASTICITIES)
RATES = [f"dlog_ntr_{margin}" for margin in MARGINS]


@cache
def two_bases(together=False):
    """Each region taxes labor and capital at flat rates. People move, so their rates are not the predicted ones."""
    rng, persons, years, regions = np.random.default_rng(0), 4000, 8, 40
    rates = rng.uniform(0.1, 0.5, (2, years, regions))
    if together:
        rates[1] = 1 - (1 - rates[0]) * rng.uniform(0.7, 1, regions) * rng.normal(1, 0.0001, (years, regions))
    region = (rng.integers(0, regions, (persons, 1)) + (rng.random((persons, years)) < 0.1).cumsum(1)) % regions
    log_net = np.log(1 - rates[:, np.arange(years), region])
    potential = rng.normal(10, 0.5, (2, persons, 1)) + rng.normal(0, 0.1, log_net.shape).cumsum(2)
    amounts = np.exp(potential + np.tensordot(list(ELASTICITIES.values()), log_net, 1))
    pid, year = np.indices(region.shape).reshape(2, -1)
    rows = {
        "pid": pid,
        "year": 2001 + year,
        "region": region.ravel(),
        **dict(zip(MARGINS, amounts.reshape(2, -1), strict=True)),
    }
    year, region = np.indices((years, regions)).reshape(2, -1)
    tax = [
        {
            "schedule": pl.DataFrame({"year": 2001 + year, "region": region, "lower": 0, "rate": flat.ravel()}),
            "by": "region",
            "base": base,
            "money": [base],
        }
        for base, flat in zip(MARGINS, rates, strict=True)
    ]
    register = eti.read_register(pl.DataFrame(rows), id="pid", income="labor")
    return eti.build_panel(register, tax, margins={name: name for name in MARGINS}, span=1, outcomes="capital", lags=1)


@pytest.mark.parametrize("outcome", MARGINS)
def test_a_matrix_of_own_and_cross_elasticities_is_recovered_and_equals_linearmodels(outcome, tmp_path):
    panel, name = two_bases(), "income" if outcome == "labor" else outcome
    found = eti.iv(panel, outcome=name, rates=MARGINS, income_control="none")
    panel.export(tmp_path)
    exported = pl.read_parquet(tmp_path / "panel")
    peer = linear(exported, RATES, [f"z_synthetic_{margin}" for margin in MARGINS], [], f"dlog_{name}")
    for rate, truth in zip(RATES, ELASTICITIES[outcome], strict=True):
        coefficient = found.fields["coefficients"][rate]
        assert list(coefficient.values()) == pytest.approx([peer.params[rate], peer.std_errors[rate]], rel=1e-8)
        assert abs(coefficient["estimate"] - truth) < 3 * coefficient["se"] < 0.015
    assert found.elasticity == pytest.approx(peer.params[RATES[0]], rel=1e-8)
    again = eti.iv(eti.read_panel(tmp_path / "panel"), outcome=name, rates=MARGINS, income_control="none")
    assert again.elasticity == pytest.approx(found.elasticity)


def test_the_conditional_f_is_that_of_each_rate_net_of_the_other():
    """Sanderson and Windmeijer: take the other rate out by 2SLS, and test the instruments in what is left."""
    rows = two_bases().lazy().collect().drop_nulls("z_lag1")
    found = eti.iv(two_bases(), rates=MARGINS, income_control="none", where="z_lag1 is not null").fields[
        "conditional_f"
    ]
    years, names = dummies(rows, "year"), [*RATES, *(f"z_synthetic_{margin}" for margin in MARGINS)]
    net = residualize(rows[names].to_numpy(), years, np.ones(rows.height))
    instruments, clusters = net[:, 2:], rows["pid"].n_unique()
    factor = (rows.height - 1) / (rows.height - 2 - years.shape[1]) * clusters / (clusters - 1)
    for name, (rate, other) in zip(RATES, (net.T[:2], net.T[1::-1]), strict=True):
        fitted = instruments @ np.linalg.lstsq(instruments, other)[0]
        left = rate - other * (fitted @ rate) / (fitted @ other)
        explained = instruments @ np.linalg.lstsq(instruments, left)[0]
        scores = pl.DataFrame({"score": explained * (left - explained)}).group_by(rows["pid"]).sum()["score"]
        assert found[name] == pytest.approx((explained @ left) ** 2 / (scores**2).sum() / factor)


def test_rates_that_move_together_are_weak_although_each_first_stage_is_strong():
    found = eti.iv(two_bases(together=True), rates=MARGINS, income_control="none")
    assert found.fields["first_stage_f"] > 1000 and max(found.fields["conditional_f"].values()) < 10
    assert any("conditional first-stage F of 'dlog_ntr_capital'" in text for text in found.estimates[0].warnings)


def test_an_unknown_margin_is_refused():
    with pytest.raises(StudyError, match=r"'capitol' is not one of the \[margins\]. Did you mean 'capital'"):
        eti.iv(two_bases(), rates=["labor", "capitol"])


@cache
def with_parts():
    """Interest is negative for most, and a bonus is zero for most."""
    rows, rng = made.register(400), np.random.default_rng(1)
    rows = rows.with_columns(
        interest=pl.col("income") * rng.normal(-0.1, 0.05, rows.height),
        bonus=pl.col("income") * (rng.random(rows.height) < 0.2) * 0.3,
    ).with_columns(wage=pl.col("income") - pl.col("interest") - pl.col("bonus"))
    options = {"lags": [2], "spline_pieces": 4, "outcomes": ["interest", "-interest"]}
    return rows, made.inputs_for(rows, options | {"components": ["wage", "interest", "bonus"]})


def real(rows, name, offset):
    prices = pl.col("year").replace_strict(made.PRICES) / made.PRICES[2005]
    return rows.select("pid", pl.col("year") - offset, (pl.col(name) / prices).alias(f"{name}{offset:+}"))


def test_the_components_responses_add_up_to_the_whole():
    rows, inputs = with_parts()
    outcomes = ["income", *(f"contribution_{name}" for name in ("wage", "interest", "bonus"))]
    whole, *parts = estimate([spec(outcome=outcome) for outcome in outcomes], inputs)
    assert {part.n for part in parts} == {whole.n}
    assert sum(part.elasticity for part in parts) == pytest.approx(whole.elasticity, rel=1e-9)
    panel = made.exported(inputs)
    for name, offset in [("bonus", 0), ("bonus", 3), ("income", 0), ("income", 3)]:
        panel = panel.join(real(rows, name, offset), on=["pid", "year"])
    share = (panel["bonus+3"] - panel["bonus+0"]) / (panel["income+3"] - panel["income+0"])
    np.testing.assert_allclose(panel["contribution_bonus"], share * panel["dlog_income"], rtol=1e-7, atol=1e-12)


def test_an_unchanged_income_still_has_contributions():
    rows = made.register(20).with_columns(income=30_000.0).with_columns(wage=pl.col("year") * 3.0)
    panel = made.exported(made.inputs_for(rows, {"components": "wage"}, prices=None))
    np.testing.assert_allclose(panel["contribution_wage"], 9 / 30_000)


def test_a_negative_amount_with_its_own_weights_and_control_equals_linearmodels():
    rows, inputs = with_parts()
    panel = made.exported(inputs)
    for offset in (-2, 0, 3):
        panel = panel.join(real(rows, "interest", offset), on=["pid", "year"], how="left")
    earlier, base, end = (
        (-pl.col(f"interest{offset:+}")).log().replace(-np.inf, None).fill_nan(None) for offset in (-2, 0, 3)
    )
    panel = panel.with_columns(growth=end - base, size=base.exp().clip(upper_bound=4000), earlier=earlier)
    panel = panel.with_columns(*slow.spline(panel["earlier"], 4, "earlier"))
    peer = linear(panel, ["dlog_ntr"], ["z_lag2"], pieces("earlier"), "growth", "size")
    keys = {"instrument": "lag2", "income_control_lag": 2, "income_control_of": "outcome", "weight_cap": 4000}
    found = one(inputs, outcome="-interest", weight="outcome", **keys)
    assert [found.n, found.elasticity, found.se] == pytest.approx(
        [peer.nobs, peer.params["dlog_ntr"], peer.std_errors["dlog_ntr"]]
    )
    assert not any("Most pairs" in warning for warning in found.warnings)


def test_an_outcome_that_is_negative_for_most_says_what_to_do():
    rows = made.register(300).with_columns(interest=pl.col("wealth").fill_null(0) - 0.3)
    finding = one(made.inputs_for(rows, {"outcomes": "interest"}), outcome="interest")
    assert any('use "-interest" in `outcomes`' in warning for warning in finding.warnings)
