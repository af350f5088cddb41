"""Calculators, bases, splitting and rising rates. People choose here by formulas of the test's own, not by tracing."""

import numpy as np
import polars as pl
import pytest

import eti_panel as eti
from eti_panel.estimators.indirect import flexible
from tests.methods.indirect.support import YEARS, log_normal, pareto_tailed, responding, schedule

INCOME = pl.col("income")


def table(tmp_path, *rows, columns=("lower", "rate")):
    frame = pl.DataFrame([(year, *row) for year in YEARS for row in rows], ["year", *columns], orient="row")
    frame.write_csv(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.csv")
    return path


def estimate(frame, tax, **keys):
    return eti.indirect(eti.read_register(frame, id="pid", income="income"), tax, **keys)[0]


def panel(**columns):
    rows = len(columns["income"])
    return pl.DataFrame({"pid": np.arange(rows) // len(YEARS), "year": np.resize(YEARS, rows), **columns})


def at_kinks(log_potential, kinks, nets, elasticity):
    """Under rising rates: `nets` has one more entry than `kinks`."""
    income = np.exp(log_potential) * nets[0] ** elasticity
    for kink, net in zip(kinks, nets[1:], strict=True):
        income = np.minimum(income, np.maximum(kink, np.exp(log_potential) * net**elasticity))
    return income


def test_the_same_law_gives_the_same_estimate_however_it_is_written(tmp_path):
    frame = responding(log_normal(3000), schedule((40_000, 0.5))).with_columns(capital=pl.col("pid") * 1.5)
    plain = {"schedule": table(tmp_path, (0, 0.3), (40_000, 0.5))}
    on_capital = {"schedule": table(tmp_path, (0, 0.25)), "base": "capital", "money": ["capital"]}
    split = {"schedule": table(tmp_path, (0, 0.3), (20_000, 0.5)), "divisor": "2"}
    calculated = {"calculator": lambda rows: rows.select("row", tax=0.3 * INCOME + 0.2 * (INCOME - 40_000).clip(0))}
    expected = estimate(frame, plain)
    for tax in ([plain, on_capital], split, calculated):
        found = estimate(frame, tax)
        assert [found.elasticity, found.se] == pytest.approx([expected.elasticity, expected.se], rel=1e-5)
        assert (found.fields["distribution"], list(found.warnings)) == ("normal", [])


def test_a_base_that_moves_everybodys_kink(tmp_path, monkeypatch):
    """Those who could earn more have more capital, and a second kink on income alone lies now below, now above."""
    potential = pareto_tailed(30_000).ravel()
    capital = np.exp(0.7 * potential + np.random.default_rng(2).normal(1.2, 0.5, len(potential)))
    moving, fixed = np.maximum(60_000 - capital, 0), np.full(len(capital), 50_000.0)
    between = np.where(moving < fixed, 0.5, 0.65)
    income = at_kinks(potential, np.sort([moving, fixed], axis=0), (0.7, between, 0.45), 0.3)
    frame = panel(income=income, capital=capital)
    frame = frame.with_columns(pl.when(pl.col("pid") > 0).then("capital"))
    tax = [
        {"schedule": table(tmp_path, (0, 0.3), (50_000, 0.35))},
        {"schedule": table(tmp_path, (0, 0.0), (60_000, 0.2)), "base": "income + capital", "money": ["capital"]},
    ]
    histograms, fit_likelihood = [], flexible.fit_likelihood
    monkeypatch.setattr(flexible, "fit_likelihood", lambda *a: histograms.append(len(a[0].kinks)) or fit_likelihood(*a))
    found = estimate(frame, tax)
    assert found.ci[0] <= 0.3 <= found.ci[1] and found.elasticity == pytest.approx(0.3, rel=0.08)
    assert found.n == len(income) - len(YEARS)
    assert len(found.warnings) == 1 and "differ from person to person" in found.warnings[0]
    assert sum(histograms) < 100
    with pytest.raises(eti.StudyError, match="differ from person to person"):
        estimate(frame, tax, distribution="normal")


def test_a_notch_at_a_personal_income(tmp_path):
    """The law of 40,000 scaled by each person's own factor gives that person's incomes scaled alike."""
    factor = np.random.default_rng(2).uniform(0.7, 1.4, 15_000)
    frame = responding(pareto_tailed(15_000), schedule((40_000, 0.3, 1000)), share=0.5)
    frame = frame.with_columns(factor=factor.repeat(len(YEARS))).with_columns(INCOME * pl.col("factor"))
    law = table(tmp_path, (0, 0.3, 0), (40_000, 0.3, 1000), columns=("lower", "rate", "lump_sum"))
    found = estimate(frame, {"schedule": law, "divisor": "factor"})
    assert found.elasticity == pytest.approx(0.4, rel=0.07)
    assert found.fields["inert_share"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("personal", [False, True])
def test_a_rate_that_jumps_and_then_rises(tmp_path, personal):
    """Nobody bunches along the rise, and the jump is 6 points, not 6 and half a traced step."""
    grid = np.concatenate([np.geomspace(100, 30_000, 500), np.geomspace(30_000.001, 5e6, 5000)])
    rate = np.where(grid > 30_000.0005, np.interp(grid, [30_000, 60_000], [0.16, 0.42]), 0.1)
    potential = log_normal(40_000).ravel()
    factor = np.random.default_rng(2).uniform(0.9, 1.1, 40_000).repeat(len(YEARS)) if personal else 1.0
    income = np.exp(np.interp(potential, np.log(grid) - 0.6 * np.log1p(-rate), np.log(grid))) * factor
    rows = (0, 0.1, 0.1), (30_000, 0.16, 0.42), (60_000, 0.42, 0.42)
    tax = {"schedule": table(tmp_path, *rows, columns=("lower", "rate", "rate_end")), "divisor": "factor"}
    frame = panel(income=income, factor=factor + 0 * income)
    for distribution in ["local"] if personal else ["local", "auto"]:
        found = estimate(frame, tax, distribution=distribution, noise=0)
        assert abs(found.elasticity - 0.6) < 3 * found.se < 0.04
        assert found.fields["j_test"]["p_value"] > 0.001 and not found.warnings


def test_a_law_without_a_kink_is_refused(tmp_path):
    frame = panel(income=np.exp(log_normal(1000).ravel()))
    law = table(tmp_path, (0, 0.1, 0.45), (80_000, 0.45, 0.45), columns=("lower", "rate", "rate_end"))
    with pytest.raises(eti.EstimationError, match="no kink or notch"):
        estimate(frame, {"schedule": law})


def test_a_trait_that_changes_every_year_leaves_the_flexible_model():
    frame = responding(log_normal(5000), schedule((40_000, 0.5))).with_columns(age=pl.col("year") - 1960)
    tax = {"calculator": lambda rows: rows.select("row", tax=0.3 * INCOME + 0.2 * (INCOME - 40_000).clip(0))}
    found = estimate(frame, tax | {"by": ["age"]})
    assert abs(found.elasticity - 0.4) < 3 * found.se
    assert "in the same tax group" in found.warnings[0]
