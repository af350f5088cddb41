"""The truncation probit, group instruments and the grid."""

import numpy as np
import polars as pl
import pytest

from eti_panel.errors import EstimationError, StudyError
from eti_panel.methods.iv.analysis import estimate
from tests.methods.iv.peers import PANEL, SPLINE, assert_same, dummies, everything, linear, one, shared, spec
from tests.panel import made


@pytest.mark.parametrize(("kind", "weight"), [("mills", None), ("propensity", "w")])
def test_the_truncation_control_against_statsmodels(kind, weight):
    import statsmodels.api as sm
    from scipy.stats import norm

    inputs, panel = shared(weight)
    pairs = made.exported(made.inputs_for(made.register(), {"span": 2}, partition_bytes=10**9)).drop_nulls("wealth")
    terms = [pairs["married", "wealth", "age"].to_numpy(), dummies(pairs, "year"), dummies(pairs, "sector")[:, 1:]]
    above = (pairs["log_income"].exp() >= PANEL["min_income"]).to_numpy().astype(float)
    family, weights = sm.families.Binomial(sm.families.links.Probit()), pairs["w"].to_numpy() if weight else None
    index = np.hstack(terms) @ sm.GLM(above, np.hstack(terms), family, freq_weights=weights).fit(tol=1e-14).params
    control = norm.pdf(index) / norm.cdf(index) if kind == "mills" else norm.cdf(index)
    panel = panel.join(pairs.select("pid", "year", control=control), on=["pid", "year"])
    peer = linear(panel, ["dlog_ntr"], ["z_cell"], [*SPLINE, "married", "control"], weights=weight)
    keys = {"controls": "married", "truncation_controls": ["wealth", "age", "sector"]}
    finding = one(inputs, instrument="cell", truncation=kind, **keys)
    assert [finding.n, finding.elasticity, finding.se] == pytest.approx(
        [peer.nobs, peer.params["dlog_ntr"], peer.std_errors["dlog_ntr"]]
    )
    name = {"mills": "inverse_mills_ratio", "propensity": "propensity_score"}[kind]
    assert finding.fields["coefficients"][name]["estimate"] == pytest.approx(peer.params["control"], rel=1e-5)


def test_a_level_that_always_passes_the_floor_does_not_stop_the_probit():
    rows = made.register(200).with_columns(rich=pl.col("income").filter(pl.col("income") > 0).min().over("pid") > 3e4)
    inputs = made.inputs_for(rows, {"min_income": 14_000}, partition_bytes=10**9)
    keys = {"truncation": "mills", "truncation_controls": "age"}
    as_effect, as_dummy = one(inputs, absorb=["rich", "year"], **keys), one(inputs, controls="rich", **keys)
    assert [as_effect.elasticity, as_effect.se] == pytest.approx([as_dummy.elasticity, as_dummy.se], rel=1e-5)


def test_a_probit_needs_pairs_under_the_floor_and_columns_that_they_have():
    with pytest.raises(EstimationError, match="no pair lies under the income floor"):
        one(made.inputs_for(made.register(30), {"min_income": 1}), truncation="mills")
    with pytest.raises(StudyError, match="cannot use 'log_income'"):
        one(shared()[0], truncation="mills", truncation_controls="log_income")


@pytest.mark.parametrize(
    ("keys", "groups", "others"),
    [
        ({}, [["cohort", "state", "year"]], []),
        ({"groups": [["state", "cohort"], ["state", "year"], ["cohort", "year"]]}, None, []),
        ({"groups": [["state", "year"]], "income_effect": "net"}, None, ["dlog_net"]),
    ],
)
def test_the_grouping_estimator_equals_2sls_on_dummies(keys, groups, others):
    from linearmodels.iv import IV2SLS
    from scipy.linalg import orth

    inputs, panel = shared("w")
    finding = one(inputs, instrument="groups", absorb=["cohort", "state", "year"], **keys)
    root = np.sqrt(panel["w",].to_numpy())
    effects = np.hstack([dummies(panel, name) for name in ("cohort", "state", "year")])
    exogenous = orth(root * np.hstack([panel[SPLINE].to_numpy(), effects]))
    excluded = root * np.hstack([dummies(panel, *term) for term in groups or keys["groups"]])
    excluded = orth(excluded - exogenous @ (exogenous.T @ excluded), rcond=1e-9)
    y, x = root * panel["dlog_income",].to_numpy(), root * panel["dlog_ntr", *others].to_numpy()
    peer = IV2SLS(y, exogenous, x, excluded).fit(cov_type="clustered", clusters=panel["pid"].to_numpy(), debiased=True)
    first = exogenous.shape[1]
    assert [finding.elasticity, finding.se] == pytest.approx([peer.params.iloc[first], peer.std_errors.iloc[first]])
    explained, count = np.sum((x[:, 0] @ excluded) ** 2), excluded.shape[1]
    left = x[:, 0] @ x[:, 0] - np.sum((x[:, 0] @ exogenous) ** 2) - explained
    assert finding.fields["group_instruments"] == count
    assert finding.fields["first_stage_f"] == pytest.approx(explained / count / (left / (len(x) - count - first)))


def test_each_point_of_a_grid_equals_its_own_study():
    rows, panel = made.register(150), {"lags": [2], "cell": "state", "min_income": 12_000}
    grid = {"span": [1, 3], "min_income": [5_000, 12_000], "instrument": ["cell", ["lag2", "synthetic"]]}
    findings = estimate([spec(grid=grid | {"controls": [[], ["married"]]})], made.inputs_for(rows, panel))
    assert len({tuple(own.group.values()) for own in findings}) == 16
    panels = {
        (span, floor): made.inputs_for(rows, panel | {"span": span, "min_income": floor}, partition_bytes=10**9)
        for span in grid["span"]
        for floor in grid["min_income"]
    }
    for finding in findings:
        span, floor, instrument, controls = finding.group.values()
        alone = one(panels[span, floor], instrument=instrument.split(", "), controls=[controls] * (controls != "none"))
        assert_same(everything(finding)[:5], everything(alone)[:5])
        assert_same(finding.fields["anderson_rubin"], alone.fields["anderson_rubin"])
    ((curve,),) = [own.tables for own in findings if own.tables]
    assert curve.frame["elasticity"].to_list() == sorted(own.elasticity for own in findings)
    assert curve.frame["rank"].to_list() == list(range(1, 17))


def test_a_grid_goes_on_past_a_point_without_an_estimate():
    inputs = made.inputs_for(made.register(60), {})
    findings = estimate([spec(grid={"where": ["age > 200", "age > 0"], "span": [3, 30]})], inputs)
    assert [own.elasticity is not None for own in findings] == [False, True, False, False]
    assert "panel is empty" in findings[-1].warnings[0]
    with pytest.raises(EstimationError, match="no point of the grid has an estimate"):
        estimate([spec(grid={"where": ["age > 200"]})], inputs)
