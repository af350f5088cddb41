"""What budget-set regression says about growth, about a model that fails, and about errors in income."""

import re

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import eti_panel as eti
from eti_panel.estimators.budget_set.measurement import without_error
from eti_panel.estimators.budget_set.misfit import CellSums, misfit
from eti_panel.methods.budget_set import cautions
from replication.budget_economy import Economy
from replication.budget_set import register_like
from tests.support import outside


def said(finding, words):
    return [text for text in finding.warnings if words in text]


def quoted(text):
    return float(re.search(r"`growth = (.*?)`", text)[1])


def test_the_growth_warning_quotes_productivity_and_following_it_gives_the_truth():
    """Incomes grow by about 4% a year here."""
    economy = Economy(regions=1, years=12, growth=0.03)
    frame, truth = economy.draw(60_000, 0), economy.truth(rows=100_000)["slope_effect"]
    ignored = economy.fit(frame, growth=None, degree=1)
    rate = quoted(*said(ignored, "Set `growth"))
    assert rate == pytest.approx(0.03, abs=3 * ignored.fields["fitted_growth_se"])
    assert ignored.fields["fitted_growth_se"] < 0.002
    followed = economy.fit(frame, growth=rate, degree=1)
    assert followed.fields["slope_effect"] == pytest.approx(truth, abs=3 * followed.fields["slope_effect_se"])
    assert abs(ignored.fields["slope_effect"] - truth) > 10 * followed.fields["slope_effect_se"]
    assert not said(followed, "Set `growth")
    assert said(economy.fit(frame, growth=0.042, degree=1), "Set `growth")


def test_one_national_reform_is_refused_with_the_rate_that_identifies_it():
    fit = register_like("top_10pct", 300_000)
    with pytest.raises(eti.EstimationError, match="growth = ") as refusal:
        fit(0, degree=1)
    # Incomes grow by 1% at a fixed budget, and the elasticity is 0.3. The quote's error is about 0.0007.
    assert quoted(str(refusal.value)) == pytest.approx(0.01 / 1.3, abs=0.002)


def test_growth_is_not_questioned_without_a_trend_or_with_years_absorbed():
    still, growing = Economy(regions=10, growth=0), Economy(regions=10)
    assert not still.fit(still.draw(10_000, 0), True, growth=None, degree=2).warnings
    assert not said(growing.fit(growing.draw(10_000, 0), growth=None, absorb="year", degree=1), "growth")


def test_a_trend_that_the_tax_cannot_size_gets_no_rate():
    economy = Economy(regions=1, years=12, growth=0.03)
    found = economy.fit(economy.draw(300, 0), growth=None, degree=1)
    assert found.fields["fitted_growth"] is None
    assert said(found, "these data cannot tell")


def test_the_test_of_the_fit_is_a_clustered_score_test():
    rng, rows = np.random.default_rng(0), 3000
    cell, weight = rng.integers(5, size=rows), rng.uniform(1, 3, rows)
    x = np.array([np.ones(rows), rng.normal(size=rows) + cell])
    y = x[1] + 0.1 * (cell == 2) + rng.normal(size=rows // 3).repeat(3) + rng.normal(size=rows)
    residual = sm.WLS(y, x.T, weight).fit().resid
    dummies = np.column_stack([sm.WLS(1.0 * (cell == k), x.T, weight).fit().resid for k in range(1, 5)])
    scores = (dummies * (weight * residual)[:, None]).reshape(-1, 3, 4).sum(axis=1)
    halves = (slice(900), slice(900, None))
    first, second = (
        CellSums.of(cell[None, part], 6, x[:, part], residual[part], weight[part], np.arange(0, len(y[part]), 3))
        for part in halves
    )
    found = misfit(first + second, 6)
    assert found.df == 4
    assert found.statistic == pytest.approx(scores.sum(0) @ np.linalg.solve(scores.T @ scores, scores.sum(0)))
    assert misfit(CellSums.of(0 * cell[None], 1, x, residual, weight, np.arange(rows)), 1) is None


def test_sorting_is_rejected_until_the_regions_are_absorbed(monkeypatch):
    economy = Economy(regions=10, flat_regions=True, sorting=3)
    frame = economy.draw(20_000, 0)
    (warning,) = said(economy.fit(frame, True, degree=2), cautions.REJECTED)
    assert "'region' to `absorb`" in warning
    assert not said(economy.fit(frame, True, degree=2, absorb="region"), cautions.REJECTED)
    monkeypatch.setattr(cautions, "_NOTABLE_BIAS", 10)
    assert not said(economy.fit(frame, True, degree=2), cautions.REJECTED)


def test_sound_data_give_a_statistic_near_its_degrees_of_freedom():
    economy = Economy(regions=10, years=4, years_a_person=2)
    found = [economy.fit(economy.draw(4000, seed), True, degree=1, folds=2) for seed in range(20)]
    statistic, df = (sum(draw.fields["fit_test"][name] for draw in found) for name in ("statistic", "df"))
    assert abs(statistic - df) < 3 * np.sqrt(2 * df)
    assert not [draw for draw in found if said(draw, cautions.REJECTED)]


def test_income_that_falls_with_the_net_of_tax_rate_is_rejected():
    economy = Economy(regions=10)
    people = economy.people(10_000, np.random.default_rng(0))
    frame = economy.draw(10_000, 0).with_columns(income=economy.choose(people | {"elasticity": -0.7}))
    assert said(economy.fit(frame, degree=1), "income falls when")


@pytest.mark.parametrize("keys", [{}, {"absorb": ["year", "status"]}])
def test_the_earnings_of_the_young_reject_the_model(keys):
    data = outside("data/nlsy79")
    register = eti.read_register(data / "earnings.parquet", id="id", income="earnings")
    found = eti.budget_set(register, {"schedule": data / "federal.csv", "by": "status"}, data / "pce.csv", **keys)
    assert found[0].warnings[0].startswith(cautions.REJECTED)


@pytest.mark.parametrize(("share", "amount"), [(0.1, 0), (0, 0.15)])
def test_the_correction_recovers_the_tax_above_a_kink_with_bunching(share, amount):
    rng, rows = np.random.default_rng(0), 200_000
    wanted = np.exp(rng.normal(0, 0.4, rows) + rng.exponential(0.2, rows))
    true = np.maximum(np.minimum(wanted, 1.8), 0.8 * wanted)
    recorded = true * rng.lognormal(-(share**2) / 2, share, rows) + rng.normal(0, amount, rows)

    def tax(income):
        return np.maximum(income - 1.8, 0)

    left = without_error(tax, recorded, share, np.full(rows, amount)) - tax(true)
    assert abs(left.mean()) < 0.15 * (tax(recorded) - tax(true)).mean()
    assert without_error(lambda income: income, recorded + 5, share, np.full(rows, amount)) == pytest.approx(
        recorded + 5
    )


def test_a_stated_error_corrects_revenue_and_nothing_else():
    economy = Economy()
    lower, rate = economy.brackets
    reform = lower, rate + np.array([0, 0, 0.03])
    keys = {"degree": 1, "reform": {"schedule": economy.schedule(reform), "by": "region"}}
    frame, truth = economy.draw(40_000, 0), economy.truth(reform, 200_000)["mechanical_revenue_change"]
    plain = economy.fit(frame, **keys)
    stated = economy.fit(frame, measurement_error=0.1, measurement_error_amount=10, **keys)
    before, after = plain.fields["prediction"], stated.fields["prediction"]
    assert after["mechanical_revenue_change"] == pytest.approx(truth, abs=3 * after["mechanical_revenue_change_se"])
    moved = [after[name] - before[name] for name in ("revenue_change", "mechanical_revenue_change")]
    assert moved[0] == pytest.approx(moved[1])
    assert (stated.elasticity, after["income_change"]) == (plain.elasticity, before["income_change"])
    assert said(plain, "`measurement_error`")
    assert not said(stated, "as exact")


def test_the_amount_of_the_error_is_real():
    economy = Economy(regions=10, years=4)
    index = 2.0 ** (pl.col("year") - 2004)

    def corrected(level):
        frame = economy.draw(3000, 0).with_columns(pl.col("income") * level)
        tax = {"schedule": economy.schedule().with_columns(pl.col("lower") * level), "by": "region"}
        prices = pl.DataFrame({"year": range(2001, 2005)}).with_columns(index=level)
        reform = [tax, pl.DataFrame({"year": 2002, "lower": 400, "rate": 0.1}).with_columns(pl.col("lower") * level)]
        register = eti.read_register(frame, id="pid", income="income")
        found = eti.budget_set(register, tax, prices, degree=1, reform=reform, measurement_error_amount=30)
        return found[0].fields["prediction"]["mechanical_revenue_change"]

    assert corrected(index) == pytest.approx(corrected(pl.lit(1.0)))
