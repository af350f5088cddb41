"""The tests that always run: each statistic against a peer, and each warning where it belongs and where it does not."""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy import stats

from eti_panel.methods.iv.analysis import estimate
from replication import economies
from tests.methods.iv.peers import SPLINE, assert_same, dummies, fixest, linear, one, pieces, residualize, shared, spec
from tests.panel import made, slow

LAGGED = economies.MODELS["lagged"]
SAFE_CELL = {
    "instrument": "cell",
    "income_control": "none",
    "absorb": ["cohort", "region", "year"],
    "cluster": "region",
}


@cache
def economy(name, leave_one_out=False):
    inputs = economies.inputs(name, 20_000, panel=economies.PANEL | {"leave_one_out": leave_one_out})
    return replace(inputs, diagnostics=False, checks=True)


def warns(finding, text):
    return any(text in warning for warning in finding.warnings)


def with_slopes(panel, income):
    """And their names, for each base year but the first."""
    rows = panel.drop_nulls(income)
    centered = pl.col(income) - panel["log_income"].mean()
    slopes = {f"{income}_{year}": centered * (pl.col("year") == year) for year in sorted(set(rows["year"]))[1:]}
    return rows.with_columns(**slopes), list(slopes)


def wald(estimates, variance):
    return estimates @ np.linalg.solve(variance, estimates)


@pytest.mark.parametrize(("cluster", "tested_by"), [("pid", "pid"), ("town", "town"), (["town", "year"], "pid")])
def test_the_trend_test_and_its_remedy_equal_pyfixest(cluster, tested_by):
    inputs, panel = shared("w")
    rows, slopes = with_slopes(panel, "log_income_lag2")
    controls = " + ".join([*pieces("lagged"), *slopes])
    peer = fixest(rows, f"dlog_income ~ {controls} | year | dlog_ntr ~ z_lag2", tested_by, "w")
    places = [list(peer.coef().index).index(name) for name in slopes]
    statistic = wald(peer.coef()[slopes].to_numpy(), peer._vcov[np.ix_(places, places)])
    df, clusters = len(slopes), rows[tested_by].n_unique()
    test = one(inputs, cluster=cluster, **LAGGED).fields["trend_test"]
    # Clusters by year take the year effects out of the small-sample factor.
    assert test["statistic"] == pytest.approx(statistic, rel=1e-7 if cluster == tested_by else 0.01)
    hotelling = test["statistic"] / df * (clusters - df) / (clusters - 1)
    assert (test["df"], test["p_value"]) == (df, pytest.approx(stats.f.sf(hotelling, df, clusters - df)))
    remedy = one(inputs, cluster=tested_by, income_trends=True, **LAGGED)
    assert [remedy.elasticity, remedy.se] == pytest.approx([peer.coef()["dlog_ntr"], peer.se()["dlog_ntr"]], rel=1e-7)
    assert test["elasticity"] == pytest.approx(remedy.elasticity)
    assert remedy.fields["trend_test"]["statistic"] == pytest.approx(statistic)
    assert not warns(remedy, "collinear")


def test_without_an_income_control_the_test_allows_for_a_common_slope():
    inputs, panel = shared()
    rows, slopes = with_slopes(panel, "log_income")
    peer = linear(rows, ["dlog_ntr"], ["z_cell"], ["log_income", *slopes])
    test = one(inputs, instrument="cell", income_control="none").fields["trend_test"]
    assert test["statistic"] == pytest.approx(wald(peer.params[slopes], peer.cov.loc[slopes, slopes]))
    assert test["elasticity"] == pytest.approx(peer.params["dlog_ntr"])


def test_the_trends_of_an_instrumented_control_are_instrumented_too():
    inputs, panel = shared()
    rows, lagged = with_slopes(panel, "log_income_lag2")
    rows, slopes = with_slopes(rows, "log_income")
    peer = linear(rows, ["dlog_ntr", "log_income", *slopes], ["z_lag2", "log_income_lag2", *lagged], [])
    keys = {"instrument": "lag2", "income_control": "log", "instrument_income_control": True}
    assert one(inputs, income_trends=True, **keys).elasticity == pytest.approx(peer.params["dlog_ntr"])
    statistic = wald(peer.params[slopes], peer.cov.loc[slopes, slopes])
    assert one(inputs, **keys).fields["trend_test"]["statistic"] == pytest.approx(statistic)


def test_one_base_year_has_no_trend_test():
    assert one(shared()[0], where="year = 2004").fields["trend_test"] is None


def test_inequality_that_grows_at_the_reform_is_caught_and_mended():
    biased, mended = estimate([spec(**LAGGED), spec(income_trends=True, **LAGGED)], economy("episode"))
    assert biased.ci[0] > economies.TRUTH and warns(biased, "income_trends = true")
    assert mended.ci[0] < economies.TRUTH < mended.ci[1] and not mended.warnings
    assert not one(economy("widening"), **LAGGED).warnings


def test_trends_that_cannot_move_the_estimate_draw_no_warning():
    """The states' flat rates have nothing to do with income, so trends by income are harmless."""
    rates = [(year, state, 0, 0.3 + 0.1 * ((year * state) % 4)) for year in made.YEARS for state in range(made.STATES)]
    tax = {"schedule": pl.DataFrame(rates, ["year", "state", "lower", "rate"], orient="row"), "by": "state"}
    rows = made.register(2000).with_columns(pl.col("income") ** (1 + 0.1 * (pl.col("year") > 2005)))
    finding = one(made.inputs_for(rows, {}, partition_bytes=10**9, tax=tax))
    assert finding.fields["trend_test"]["p_value"] < 0.001 and not warns(finding, "income_trends")


def test_the_share_of_variation_between_states_against_a_dense_version():
    inputs, panel = shared("w")
    weights = panel["w"].to_numpy()
    net = residualize(panel["z_synthetic",].to_numpy(), np.hstack([dummies(panel, "year"), panel[SPLINE]]), weights)
    cells = dummies(panel, "year", "state")
    within = weights @ residualize(net, cells, weights) ** 2 / (weights @ net**2)
    share = 1 - within.item() * (len(net) - 1) / (len(net) - cells.shape[1])
    assert one(inputs).fields["instrument_level"] == {
        "columns": ["state"],
        "share": pytest.approx(share),
        "clustered": False,
    }


def test_regional_reforms_need_clusters_that_hold_whole_regions():
    rows = made.register(400).with_columns(coast=pl.col("state") // 2)
    rates = [(year, state, 0, 0.3 + 0.1 * ((year * state) % 4)) for year in made.YEARS for state in range(made.STATES)]
    tax = {"schedule": pl.DataFrame(rates, ["year", "state", "lower", "rate"], orient="row"), "by": "state"}
    inputs = made.inputs_for(rows, {"unchanged": "state"}, tax=tax)
    clusters = [[], ["town"], [["state", "year"]], ["year"], ["state"], ["coast"], ["state", "year"]]
    found = estimate([spec(cluster=cluster) for cluster in clusters], inputs)
    assert [warns(finding, 'Set cluster = ["state"]') for finding in found] == [True] * 4 + [False] * 3
    assert not warns(one(economy("widening"), **LAGGED), "cluster")


def test_a_flat_national_reform_without_year_effects_varies_by_year():
    tax = {"schedule": pl.DataFrame({"year": list(made.YEARS), "lower": 0, "rate": [0.3] * 5 + [0.4] * 6})}
    finding = one(made.inputs_for(made.register(100), {}, partition_bytes=10**9, tax=tax), absorb=[])
    assert finding.fields["instrument_level"]["columns"] == ["year"] and warns(finding, "lies between years")


def test_each_fault_of_a_cell_instrument_is_named():
    faults = ["hardly differ in law", "not absorbed: cohort, region", "leave_one_out = true", "are tiny"]

    def named(inputs, **keys):
        finding = one(inputs, **keys)
        return [warns(finding, fault) for fault in faults]

    assert named(economy("widening"), instrument="cell") == [True, True, True, False]
    assert named(economy("widening", True), **SAFE_CELL) == [True, False, False, False]
    assert not one(economy("regions_30", True), **SAFE_CELL).warnings
    small = made.inputs_for(made.register(400), {"cell": ["town", "state"], "leave_one_out": True})
    assert named(small, instrument="cell", absorb=["town", "state", "year"]) == [False, False, False, True]


def test_a_base_year_instrument_is_set_beside_the_lagged_one():
    bare, naive, lagged = estimate([spec(), spec(income_control="none"), spec(**LAGGED)], economy("widening"))
    assert_same(bare.fields["lagged_estimate"], {"instrument": "lag2", "estimate": lagged.elasticity, "se": lagged.se})
    assert warns(naive, f"A lagged instrument gives {lagged.elasticity:.2f}")
    assert warns(bare, "People bunch") and warns(bare, 'instrument = "lag2" with income_control_lag = 2')


def test_a_base_year_instrument_that_is_sound_draws_a_warning_only_where_nothing_can_check_it():
    """Nobody responds, so nobody bunches and base-year income holds no response."""
    design = economies.Design({"elasticity": 0})
    assert not one(design.inputs(20_000, 0)).warnings
    assert warns(one(design.inputs(5000, 0, panel={})), "Set lags = [2] in [panel]")
    regional = one(replace(design, regional_reforms=True).inputs(5000, 0, panel={}), cluster="region")
    assert not regional.warnings


def test_leaving_out_the_bunchers_ends_their_warning():
    assert not warns(one(economies.inputs("widening", 20_000, panel={"kink_distance": 0.07})), "People bunch")


def test_the_base_rate_test_is_that_of_one_more_control():
    inputs, panel = shared()
    rates = pl.Series([slow.rate(*row) for row in panel["year", "state", "income"].rows()])
    peer = linear(panel.with_columns(net=(1 - rates).log()), ["dlog_ntr"], ["z_synthetic"], [*SPLINE, "net"])
    assert one(inputs).fields["base_rate_test"]["statistic"] == pytest.approx(peer.tstats["net"] ** 2)


def test_a_monte_carlo_run_gets_the_tests_only_when_it_asks():
    inputs = shared()[0]
    full, quick = one(inputs), one(replace(inputs, diagnostics=False, checks=True))
    assert_same([quick.fields["trend_test"], quick.warnings], [full.fields["trend_test"], full.warnings])
    assert not quick.tables and "trend_test" not in one(replace(inputs, diagnostics=False)).fields


def test_a_model_says_what_it_is_and_what_it_rests_on():
    finding = one(shared()[0], controls=["married"], cluster="town", weight="income", **LAGGED)
    for words in ("2 years before the base year", "married", "clustered by town", "weighted by real base-year income"):
        assert words in finding.specification
    assert "Transitory shocks to income are gone after 2 years." in finding.rests_on
    assert finding.regression.rows["Instrument"] == "Lag 2" and len(finding.regression.minor) == 4
