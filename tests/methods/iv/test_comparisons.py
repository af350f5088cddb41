"""`interact`, the reduced form, least squares, and the covariance behind tables and tests."""

import polars as pl
import pytest

from eti_panel.errors import EstimationError, StudyError
from eti_panel.methods.iv.analysis import estimate
from tests.methods.iv.peers import SPLINE, fixest, linear, one, shared, spec
from tests.panel import made
from tests.support import run_text


def test_interact_equals_linearmodels():
    inputs, panel = shared("w")
    levels = ["farm", "office", "shop"]
    inside = {level: (pl.col("sector") == level).cast(pl.Float64) for level in levels}
    rows = panel.with_columns(
        **inside,
        **{f"{name}_{level}": pl.col(name) * inside[level] for name in ("dlog_ntr", "z_synthetic") for level in levels},
    )
    rates = [f"dlog_ntr_{level}" for level in levels]
    peer = linear(rows, rates, [f"z_synthetic_{level}" for level in levels], [*SPLINE, *levels[1:]], weights="w")
    equal = peer.wald_test(formula=[f"{rates[0]} - {other} = 0" for other in rates[1:]])
    for level, rate, finding in zip(levels, rates, estimate([spec(interact="sector")], inputs), strict=True):
        here = panel.filter(sector=level)
        assert (finding.group, finding.n, finding.persons) == ({"sector": level}, here.height, here["pid"].n_unique())
        assert [finding.elasticity, finding.se] == pytest.approx([peer.params[rate], peer.std_errors[rate]], rel=1e-8)
        assert list(finding.fields["coefficients"]) == ["dlog_ntr", *SPLINE]
        assert finding.regression.covariance[0, 1] == pytest.approx(peer.cov.loc[rate, "spline_1"])
        test = finding.fields["equality_test"]
        assert [test["statistic"], test["df"]] == pytest.approx([equal.stat, 2])
        assert test["p_value"] == pytest.approx(equal.pval, abs=0.005)


def test_a_fully_interacted_model_equals_by():
    inputs = shared()[0]
    keys = {"instrument": ["lag1", "lag2"], "income_control": "none"}
    apart = estimate([spec(by="sector", controls="age", **keys)], inputs)
    together = estimate(
        [spec(interact="sector", controls=[["sector", "age"]], absorb=[["sector", "year"]], **keys)], inputs
    )
    for alone, joint in zip(apart, together, strict=True):
        assert (joint.group, joint.n, joint.persons) == (alone.group, alone.n, alone.persons)
        assert joint.elasticity == pytest.approx(alone.elasticity, rel=1e-8)
        # Only the small-sample factors differ.
        assert joint.se == pytest.approx(alone.se, rel=0.01)


def test_interact_leaves_out_the_levels_that_where_does_and_goes_with_by():
    found = estimate([spec(interact="cohort", where="cohort < 2", by="married")], shared()[0])
    assert [tuple(finding.group.values()) for finding in found] == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert all(finding.fields["equality_test"]["df"] == 1 for finding in found)


def test_interact_refuses_what_it_cannot_estimate():
    with pytest.raises(StudyError, match="2 to 50 values, and 'wealth' is not one"):
        one(shared()[0], interact="wealth")
    rates = [
        (year, state, *row)
        for year in made.YEARS
        for state in range(6)
        for row in [(0, 0.2), (30_000, 0.4 + 0.02 * (year % 4) * (state > 0))]
    ]
    tax = {"schedule": pl.DataFrame(rates, ["year", "state", "lower", "rate"], orient="row"), "by": "state"}
    inputs = made.inputs_for(made.register(200), {}, partition_bytes=10**9, tax=tax, prices=None)
    with pytest.raises(EstimationError, match="Each level of 'state' needs a tax change"):
        one(inputs, interact="state")


def test_a_release_holds_nothing_of_a_rare_level_of_interact(tmp_path):
    rare = pl.col("pid").is_in([10, 17, 24])
    rows = made.register(300).with_columns(sector=pl.when(rare).then(pl.lit("royalty")).otherwise("sector"))
    rows.write_parquet(tmp_path / "rows.parquet")
    made.schedule().write_csv(tmp_path / "tax.csv")
    study = """
        register = { files = "rows.parquet", id = "pid", income = "income" }
        tax = [{ schedule = "tax.csv", by = "state" }]
        panel = {}
        iv = [{ name = "one", interact = "sector" }]
    """
    *shown, withheld = run_text(tmp_path, study)["estimates"]
    assert len(shown) == 3 and withheld["elasticity"] is None
    assert not any("equality_test" in level for level in shown)
    assert any(level["n"] is None for level in shown), "or the total would give the rare level's count away"
    release = [path for path in (tmp_path / "out" / "release").rglob("*") if path.is_file()]
    assert not any(b"royalty" in path.read_bytes() for path in release)


@pytest.mark.parametrize(("method", "regressor"), [("reduced_form", "z_lag2"), ("least_squares", "dlog_ntr")])
def test_the_other_methods_equal_pyfixest_on_the_rows_of_2sls(method, regressor):
    inputs, panel = shared("w")
    finding = one(inputs, method=method, instrument="lag2", income_control="none", controls="age", cluster="town")
    peer = fixest(panel.drop_nulls("z_lag2"), f"dlog_income ~ {regressor} + age | year", "town", "w")
    assert (finding.n, next(iter(finding.fields["coefficients"]))) == (peer._N, regressor)
    assert [finding.elasticity, finding.se] == pytest.approx([peer.coef()[regressor], peer.se()[regressor]], rel=1e-8)
    assert finding.regression.covariance == pytest.approx(peer._vcov, rel=1e-7)
    assert finding.regression.df == 39 and finding.fields["first_stage_f"] is None
    assert finding.fields["implications"] is None and not any("first-stage" in text for text in finding.warnings)


def test_the_reduced_form_over_the_first_stage_is_the_elasticity():
    models = [spec(), spec(method="reduced_form"), spec(method="reduced_form", outcome="dlog_ntr")]
    whole, reduced, first = estimate(models, shared()[0])
    assert reduced.elasticity / first.elasticity == pytest.approx(whole.elasticity)
    assert (first.elasticity / first.se) ** 2 == pytest.approx(whole.fields["first_stage_f"])


def test_the_tests_run_on_an_interacted_cell_instrument_and_on_a_reduced_form_with_an_instrumented_control():
    inputs, keys = shared()[0], {"method": "reduced_form", "instrument": "lag2", "income_control": "log"}
    assert all(level.fields["trend_test"] for level in estimate([spec(instrument="cell", interact="married")], inputs))
    instrumented, exogenous = (
        one(inputs, instrument_income_control=True, **keys),
        one(inputs, income_control_lag=2, **keys),
    )
    assert instrumented.fields["trend_test"] == pytest.approx(exogenous.fields["trend_test"])
