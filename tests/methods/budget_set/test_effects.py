"""Estimates and their errors against known truths and peer libraries."""

import numpy as np
import polars as pl
import pytest
from linearmodels.iv import IV2SLS

from replication.budget_economy import Economy

ECONOMY = Economy()
ENDOGENOUS = Economy(regions=10, years=4, endogeneity=0.7, years_a_person=2)


def distance(fields, truth, name):
    """In standard errors."""
    return abs(fields[name] - truth[name]) / fields[f"{name}_se"]


def test_the_effects_and_a_reforms_income_and_revenue_are_recovered():
    lower, rate = ECONOMY.brackets
    reform = lower * [1, 1, 0.9], rate + np.array([0, 0, 0.03])
    frame, truth = ECONOMY.draw(80_000, 0), ECONOMY.truth(reform, 200_000)
    found = ECONOMY.fit(frame, True, reform={"schedule": ECONOMY.schedule(reform), "by": "region"})
    fields, prediction = found.fields, found.fields["prediction"]
    assert all(distance(fields, truth, name) < 3 for name in ("slope_effect", "income_effect"))
    assert all(distance(prediction, truth, name) < 3 for name in ("income_change", "revenue_change"))
    assert fields["slope_effect_se"] < 0.05 * truth["slope_effect"]
    assert abs(prediction["mechanical_revenue_change"] - truth["revenue_change"]) > 5 * prediction["revenue_change_se"]
    assert fields["mean_income"] == pytest.approx(frame["income"].mean())
    assert prediction["mean_income"] == pytest.approx(fields["mean_income"] + prediction["income_change"])
    assert found.elasticity == pytest.approx(fields["slope_effect"] * fields["mean_net_of_tax"] / fields["mean_income"])
    assert fields["slutsky_share"] > 0.9
    slutsky = found.tables[0].frame.row(0, named=True)
    assert slutsky["median"] < slutsky["p75"] < min(slutsky["p95"], 0)


@pytest.mark.parametrize("error", [0, 1])
def test_the_mechanical_revenue_is_that_of_recorded_incomes(error):
    economy = Economy(error=error)
    lower, rate = economy.brackets
    reform = lower, rate + np.array([0, 0, 0.03])
    layer, truth = {"schedule": economy.schedule(reform), "by": "region"}, economy.truth(reform, 200_000)
    found = economy.fit(economy.draw(40_000, 0), degree=1, reform=layer).fields["prediction"]
    name = "mechanical_revenue_change"
    assert distance(found, {name: truth[f"recorded_{name}"]}, name) < 3
    assert (distance(found, truth, name) > 3) == bool(error)


def test_income_that_falls_with_the_net_of_tax_rate_fails_the_slutsky_check():
    people = ECONOMY.people(20_000, np.random.default_rng(0))
    frame = ECONOMY.draw(20_000, 0).with_columns(income=ECONOMY.choose(people | {"elasticity": -0.7}))
    assert ECONOMY.fit(frame, True).fields["slutsky_share"] < 0.2


def test_the_control_variable_removes_the_bias_of_endogenous_nonlabor_income():
    frame, truth = ENDOGENOUS.draw(30_000, 0), ENDOGENOUS.truth(rows=100_000)
    assert distance(ENDOGENOUS.fit(frame).fields, truth, "income_effect") > 10
    controlled = ENDOGENOUS.fit(frame, nonlabor_instrument="transfer").fields
    assert distance(controlled, truth, "income_effect") < 3
    assert controlled["income_effect_se"] < 0.04


def test_standard_errors_match_the_spread_with_a_panel_and_a_first_stage():
    """Leaving out the first stage's error would take off about 45%."""
    economy = Economy(regions=10, years=4, endogeneity=0.9, years_a_person=3)
    keys = {"nonlabor_instrument": "transfer", "degree": 1, "folds": 2}
    found = [economy.fit(economy.draw(3000, seed), **keys) for seed in range(100)]
    for name in ("slope_effect", "income_effect"):
        value, se = np.array([[draw.fields[name], draw.fields[f"{name}_se"]] for draw in found]).T
        assert se.mean() / value.std() == pytest.approx(1, abs=0.2)
    assert np.mean([draw.se for draw in found]) / np.std([draw.elasticity for draw in found]) == pytest.approx(
        1, abs=0.2
    )


def test_the_linearized_comparison_and_the_first_stage_are_those_of_linearmodels():
    frame = ENDOGENOUS.draw(4000, 1).with_columns(age=pl.col("pid") % 7)
    found = ENDOGENOUS.fit(frame, True, nonlabor_instrument="transfer", controls="age", degree=1)
    rows = frame.to_pandas()
    lower, rate = (table[rows.year - 2001, rows.region] for table in ENDOGENOUS.brackets)
    reached = np.maximum(rows.income.to_numpy(), 0)[:, None] >= lower
    rises = np.diff(rate, prepend=0)
    rows["slope"], rows["virtual"] = 1 - (rises * reached).sum(1), rows.other_income + (rises * reached * lower).sum(1)
    shares = (rows.income.to_numpy() > lower[:, :, None]).mean(axis=2)
    rows["first"], rows["last"], rows["mean"] = *(1 - rate[:, [0, 2]].T), 1 - (rises * shares).sum(1) / shares[:, 0]

    def peer(formula):
        return IV2SLS.from_formula(formula, rows).fit(cov_type="clustered", clusters=rows.pid)

    for name, ours in zip(["first", "last", "mean"], found.tables[1].frame.rows(named=True), strict=True):
        theirs = peer(f"income ~ 1 + age + C(year) + [slope + virtual ~ {name} + transfer]")
        scale = rows.slope.mean() / rows.income.mean()
        assert ours["elasticity"] == pytest.approx(theirs.params["slope"] * scale)
        assert ours["elasticity_se"] == pytest.approx(theirs.std_errors["slope"] * scale, rel=0.01)
        assert ours["income_effect"] == pytest.approx(theirs.params["virtual"])
        assert ours["income_effect_se"] == pytest.approx(theirs.std_errors["virtual"])
    stage = peer("other_income ~ 1 + age + C(year) + first + last + mean + transfer")
    assert found.fields["first_stage_f"] == pytest.approx(stage.tstats["transfer"] ** 2)


def test_the_search_finds_the_rate_of_growth():
    economy = Economy(regions=20, growth=0.03)
    frame, rates = economy.draw(20_000, 0), [0.05, 0.01, 0.02, 0.03, 0.04]
    found, known = economy.fit(frame, True, growth=rates, degree=2), economy.fit(frame, degree=2)
    table = found.tables[0].frame
    assert table["growth"].to_list() == sorted(rates)
    assert found.fields["growth"] == table["growth"][table["rmse"].arg_min()] == 0.03
    assert found.elasticity == pytest.approx(known.elasticity)
    assert table.row(2, named=True)["elasticity_se"] == pytest.approx(known.se)
    assert [chart.marks[-1].y for chart in found.charts] == ["elasticity", "income_effect", "rmse"]
    assert not found.warnings
    assert "end of `growth`" in economy.fit(frame, growth=[0, 0.01], degree=1).warnings[0]


class Reforming(Economy):
    """Taxes fall as time passes, so the choice of growth matters for the slope effect."""

    @property
    def brackets(self):
        lower, rate = super().brackets
        return lower, rate.mean(axis=0) + 0.3 * (rate - rate.mean(axis=0)) - 0.02 * np.arange(self.years)[:, None, None]


def test_the_standard_error_counts_the_search_over_growth():
    economy = Reforming(regions=10, flat_regions=True)
    frame = economy.draw(20_000, 0)
    searched = economy.fit(frame, growth=np.linspace(-0.01, 0.04, 11).tolist(), degree=1)
    known = economy.fit(frame, growth=searched.fields["growth"], degree=1)
    # Least squares with a free trend, which is what a search amounts to, gives the error to expect.
    trend = economy.fit(frame, growth=searched.fields["growth"], degree=1, controls="year")
    assert trend.se > 1.5 * known.se
    assert searched.se == pytest.approx(trend.se, rel=0.15)


def test_covariates_remove_a_bias_from_sorting_into_regions():
    economy = Economy(regions=6, flat_regions=True)
    frame, truth = economy.draw(40_000, 0), economy.truth(rows=100_000)
    generous = 1500 * (economy.brackets[1].mean() - economy.brackets[1].mean(axis=(0, 2)))
    frame = frame.with_columns(pl.col("income") + generous[frame["region"]], town=pl.format("t{}", "region"))
    absorbed = economy.fit(frame, absorb="region", degree=2)
    assert distance(economy.fit(frame, degree=2).fields, truth, "slope_effect") > 5
    assert distance(absorbed.fields, truth, "slope_effect") < 3
    assert economy.fit(frame, controls="town", degree=2).elasticity == pytest.approx(absorbed.elasticity)


def test_outliers_in_nonlabor_income_do_not_rule_the_fit():
    frame = ECONOMY.draw(20_000, 0)
    spoiled = frame.with_columns(
        pl.col("other_income") * pl.when(pl.col("pid") < 20).then(-1e3 * (pl.col("pid") - 9.5)).otherwise(1)
    )
    clean, found = ECONOMY.fit(frame).fields, ECONOMY.fit(spoiled).fields
    for name in ("slope_effect", "income_effect"):
        assert distance(found, clean, name) < 0.5
        assert found[f"{name}_se"] == pytest.approx(clean[f"{name}_se"], rel=0.1)
