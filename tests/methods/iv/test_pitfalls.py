"""Faults that users have reported against other tools, and samples that identify nothing."""

import tracemalloc
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from eti_panel.engine.workers import Workers
from eti_panel.errors import EstimationError, StudyError
from eti_panel.methods.iv.analysis import estimate
from eti_panel.options.panel import PanelOptions
from tests.methods.iv.peers import assert_same, dummies, everything, fixest, one, residualize, shared, spec
from tests.panel import made

ROWS = made.register(300)


def on(rows, weight=None, **panel):
    return made.inputs_for(rows, panel, weight, partition_bytes=200_000)


def test_a_negative_two_way_variance_is_repaired_and_flagged():
    """Two-by-two clusters give a negative variance about every other time, so some of these cuts must."""
    rows = ROWS.with_columns((pl.col("town") // size % 2).alias(f"half_{size}") for size in range(1, 9))
    inputs = on(rows.with_columns(late=pl.col("year") % 2))
    panel, negative = made.exported(inputs), 0
    for size in range(1, 9):
        finding = one(inputs, income_control="log", cluster=[f"half_{size}", "late"])
        peer = fixest(panel, "dlog_income ~ log_income | year | dlog_ntr ~ z_synthetic", f"half_{size}+late")
        variance = dict(zip(peer._coefnames, np.diag(peer._vcov), strict=True))["dlog_ntr"]
        assert any("repaired" in warning for warning in finding.warnings) == (variance < 0)
        assert finding.se**2 == pytest.approx(variance) if variance > 0 else 0.01 < finding.se < 10
        assert finding.fields["first_stage_f"] > 0 and finding.fields["coefficients"]["log_income"]["se"] > 0
        negative += variance < 0
    assert negative


def test_two_clusters_warn_and_one_is_refused():
    inputs, _ = shared()
    assert any("only 2 clusters of married" in warning for warning in one(inputs, cluster="married").warnings)
    assert not one(inputs, cluster="town").warnings
    with pytest.raises(EstimationError, match=r"'model' cannot be estimated: there is only one cluster"):
        one(inputs, cluster="married", where="married = 1")


def test_a_reform_in_one_of_many_clusters_warns():
    rates = [(year, town, 0, 0.4 - 0.1 * (year > 2004 and town == 0)) for year in made.YEARS for town in range(40)]
    tax = {"schedule": pl.DataFrame(rates, ["year", "town", "lower", "rate"], orient="row"), "by": "town"}
    finding = one(made.inputs_for(ROWS, {}, tax=tax), income_control="none", cluster="town")
    assert finding.fields["clusters"] == {"town": 40}
    assert any("lies in a few clusters" in warning for warning in finding.warnings)


def test_people_alone_in_a_level_change_nothing_and_are_counted():
    loners = made.register(150, seed=1).filter(pl.col("year").is_in([2002, 2005]), pl.col("income") > 0)
    loners = loners.filter(pl.len().over("pid") == 2).head(200).with_columns(pl.col("pid") + 10**6)
    keys = {"income_control": "log", "absorb": ["town", "year"]}
    before = one(on(ROWS), **keys)
    after = one(on(pl.concat([ROWS, loners.with_columns(town="pid")])), **keys)
    assert_same(everything(before)[:5], everything(after)[:5])
    assert after.sample.steps == (
        ("pairs in the panel", before.n + 100),
        ("not alone in a fixed-effect level", before.n),
    )


def test_an_instrument_that_varies_over_20_clusters_has_the_squared_clustered_t_as_its_f():
    inputs = on(ROWS.with_columns(area=pl.col("town") % 20), cell=["area"], where="year = 2003")
    finding = one(inputs, instrument="cell", income_control="none", absorb=[], cluster="area")
    first = fixest(made.exported(inputs), "dlog_ntr ~ z_cell", "area")
    assert finding.fields["clusters"] == {"area": 20}
    assert finding.fields["first_stage_f"] == pytest.approx(first.tstat()["z_cell"] ** 2)
    assert finding.fields["effective_f"] == pytest.approx(finding.fields["first_stage_f"])


def test_integer_weights_give_the_coefficient_of_the_expanded_rows():
    inputs, panel = shared("w")
    rows = panel[np.repeat(np.arange(panel.height), panel["w"].cast(int))]
    controls = np.hstack([rows["log_income",].to_numpy(), dummies(rows, "town"), dummies(rows, "year")])
    y, x, z = residualize(rows["dlog_income", "dlog_ntr", "z_synthetic"].to_numpy(), controls, np.ones(len(rows))).T
    assert one(inputs, income_control="log", absorb=["town", "year"]).elasticity == pytest.approx(z @ y / (z @ x), 1e-9)


@pytest.mark.parametrize("absorb", [["town", "year"], [["town", "age"], "year"], ["pid", "year"]])
def test_a_control_that_is_a_sum_of_fixed_effects_is_dropped_by_name(absorb):
    inputs = on(ROWS.with_columns(both=(pl.col("town").sin() + pl.col("year").sqrt()) * 1e6, same=0.1))
    with_it, without = one(inputs, absorb=absorb, controls=["both", "same"]), one(inputs, absorb=absorb)
    assert with_it.warnings[0] == "Dropped as collinear with the fixed effects or other variables: 'both', 'same'."
    assert_same([with_it.elasticity, with_it.se, with_it.fields], [without.elasticity, without.se, without.fields])


@pytest.mark.parametrize("name", ["age", "married", "wealth", "other", "broad", "cohort", "sector"])
def test_a_variable_that_enters_twice_counts_once(name):
    inputs, _ = shared()
    once = one(inputs, controls=name)
    repeats = [{"controls": [name, name.upper()]}, {"controls": name, "extra_instruments": name}]
    for keys in repeats[: 1 if name == "sector" else 2]:
        twice = one(inputs, **keys)
        assert_same([twice.elasticity, twice.se, twice.fields], [once.elasticity, once.se, once.fields])
        assert twice.warnings == (f"Dropped as collinear with the fixed effects or other variables: '{name}'.",)


def test_an_instrument_that_is_a_control_too_has_no_variation():
    for control in ("none", "log", "cubic", "spline"):
        with pytest.raises(EstimationError, match="the instrument has no variation"):
            one(shared()[0], controls=["age", "z_synthetic"], income_control=control)


def test_whole_numbers_label_groups_as_integers():
    inputs = on(ROWS.with_columns(half=pl.col("married") / 2))
    findings = estimate([spec(by="half", grid={"min_income": [10_000]})], inputs)
    assert [str(finding.group) for finding in findings] == [
        f"{{'half': {half}, 'min_income': 10000}}" for half in (0, 0.5)
    ]


def test_18000_levels_in_200000_rows_need_little_memory():
    rows = made.register(31_000).select("pid", "year", "income", "state")
    firm = np.random.default_rng(0).integers(0, 18_000, rows.height)
    inputs = made.inputs_for(rows.with_columns(firm=firm), {}, partition_bytes=Workers.partition_bytes)
    tracemalloc.start()
    finding = one(inputs, absorb=["firm", "year", "state"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert finding.n > 200_000 and finding.se > 0 and peak < 300e6


@pytest.mark.parametrize("step", [None, 1.0])
@pytest.mark.parametrize("instrument", ["synthetic", "cell"])
def test_an_instrument_with_no_variation_is_refused(instrument, step):
    """A flat tax that changes gives variation between years alone; a finite difference adds rounding noise to it."""
    flat = pl.DataFrame({"year": made.YEARS, "lower": 0, "rate": [0.3 + year % 2 / 10 for year in made.YEARS]})
    for span, absorb in ((1, ["year"]), (2, [])):
        inputs = made.inputs_for(ROWS, {"span": span, "cell": "town"}, tax={"schedule": flat, "step": step})
        with pytest.raises(EstimationError, match="'model' cannot be estimated: the instrument has no variation"):
            one(inputs, instrument=instrument, absorb=absorb)


def test_a_group_that_cannot_be_estimated_leaves_the_others():
    inputs, panel = shared()
    findings = estimate([spec(instrument="lag2", income_control="none", by="year", where="year < 2004")], inputs)
    assert [(finding.group["year"], finding.elasticity is None) for finding in findings] == [
        (2000, True),
        (2001, True),
        (2002, False),
        (2003, False),
    ]
    assert "no row is left after the step 'z_lag2 is known'" in findings[0].warnings[0]
    assert (findings[0].n, findings[0].persons) == (0, panel.filter(year=2000).height)


def test_a_point_of_a_grid_whose_probit_fails_leaves_the_others():
    inputs, keys = on(ROWS, min_income=20_000), {"truncation": "mills", "controls": "age"}
    failed, estimated = estimate([spec(grid={"min_income": [1, 20_000]}, **keys)], inputs)
    assert failed.elasticity is None and "no pair lies under the income floor" in failed.warnings[0]
    assert failed.persons >= estimated.persons, "or the release would withhold the reason"
    assert estimated.elasticity == pytest.approx(one(inputs, **keys).elasticity)


def test_a_control_that_stays_its_own_instrument_beside_a_lag_warns():
    inputs = on(ROWS, lags=[1, 2], cell="state")
    for other, warned in (("cell", True), ("lag1", False)):
        finding = one(inputs, instrument=[other, "lag2"], income_control="log", instrument_income_control=True)
        assert any("base-year income to be exogenous" in text for text in finding.warnings) == warned


def test_an_empty_sample_names_its_condition():
    with pytest.raises(EstimationError, match="no row is left after the step 'where age > 200'"):
        one(shared()[0], where="age > 200")


def test_too_few_pairs_are_refused():
    with pytest.raises(EstimationError, match="no more pairs than parameters"):
        rows = ROWS.filter(pl.col("pid") < 15).with_columns(state=pl.col("pid") % 6)
        one(on(rows, where="year = 2003"), income_control="none", absorb=[])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"instrument": "lag2"}, r"needs lags = \[2\] in \[panel\]"),
        ({"income_control_lag": 1}, r"needs lags = \[1\]"),
        ({"instrument": "cell"}, "needs `cell`"),
        ({"grid": {"income_control": ["log", "cell_spline"]}}, "needs `cell`"),
        ({"instrument": "mid"}, "needs mid_period = true"),
        ({"income_effect": "net"}, "needs income_effects"),
        ({"outcome": "broad"}, "among the `outcomes`"),
        ({"truncation": "mills"}, "needs `min_income`"),
        ({"instrument": "synthetc"}, "Did you mean 'synthetic'"),
        ({"instrument": ["groups", "cell"]}, "cannot be combined"),
        ({"weight_cap": 5}, "weight_cap needs"),
        ({"endogenous": "x"}, "needs one more instrument"),
        ({"income_control": "spline_and_deviation"}, "needs an income_control_lag"),
        ({"grid": {"span": list(range(1, 40)), "min_income": list(range(40))}}, "more than 1,000 combinations"),
    ],
)
def test_a_model_that_cannot_be_built_is_refused_before_any_row_is_read(keys, message):
    with pytest.raises(StudyError, match=message):
        spec(**keys).check(PanelOptions())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"controls": "marred"}, "Did you mean 'married'"),
        ({"controls": "dlog_ntr"}, "it is endogenous or the outcome"),
        ({"endogenous": "dlog_income", "extra_instruments": "age"}, "its outcome 'dlog_income' as a regressor"),
        ({"extra_instruments": "dlog_income"}, "its outcome 'dlog_income' as a regressor or an instrument"),
        ({"controls": "spline_1"}, "Use `income_control`"),
        ({"extra_instruments": "sector"}, "holds text"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(keys, message):
    with pytest.raises(StudyError, match=message):
        one(shared()[0], **keys)


def test_too_many_groups_or_dummies_are_refused():
    inputs = made.inputs_for(made.register().with_columns(label=pl.col("pid").cast(str)), {}, partition_bytes=10**9)
    with pytest.raises(StudyError, match="at most 2,000 groups"):
        one(inputs, by="income")
    with pytest.raises(StudyError, match="'label' has over 500 levels"):
        one(inputs, controls="label")


def test_a_text_control_is_named_when_all_its_dummies_are_collinear():
    inputs, _ = shared()
    assert not one(inputs, controls="sector", where="sector <> 'shop'").warnings
    assert "variables: 'sector'." in one(inputs, controls="sector", absorb=["sector", "year"]).warnings[0]


def test_an_instrument_that_equals_the_regressor_gives_least_squares_and_no_f():
    flat = made.schedule().unique(["year", "state"], keep="first").with_columns(lower=0)
    inputs = made.inputs_for(ROWS, {"unchanged": "state"}, tax={"schedule": flat, "by": "state"})
    finding = one(inputs, income_control="none")
    peer = fixest(made.exported(inputs), "dlog_income ~ dlog_ntr | year")
    assert [finding.elasticity, finding.se] == pytest.approx([peer.coef().item(), peer.se().item()])
    assert finding.fields["anderson_rubin"]["intervals"] == [pytest.approx(list(finding.ci))]
    assert finding.fields["first_stage_f"] is None and "exactly" in finding.warnings[0]


def test_without_diagnostics_the_estimate_and_interval_are_the_same():
    inputs, _ = shared()
    keys = {"instrument": "lag2", "instrument_income_control": True, "cluster": ["town", "year"]}
    full, quick = one(inputs, **keys), one(replace(inputs, diagnostics=False), **keys)
    assert_same(everything(full)[:5], everything(quick)[:5])
    assert full.tables and not quick.tables
