"""The test of attrition against pyfixest, and its warning."""

import numpy as np
import polars as pl
import pytest

from eti_panel.methods.iv.analysis import estimate
from tests.methods.iv.peers import fixest, one, shared, spec
from tests.panel import made
from tests.support import run_text

RATES = [(year, state, 0, 0.3 + 0.1 * ((year * state) % 4)) for year in made.YEARS for state in range(made.STATES)]
FLAT = {"schedule": pl.DataFrame(RATES, ["year", "state", "lower", "rate"], orient="row"), "by": "state"}


def with_leavers(inputs):
    pairs, leavers = (pl.concat(part.read() for part in parts) for parts in (inputs.panel.parts, inputs.panel.leavers))
    return pl.concat([pairs.with_columns(left=0), leavers.with_columns(left=1)], how="diagonal")


@pytest.mark.parametrize("cluster", [["pid"], ["town"], ["pid", "year"], ["town", "year"]])
def test_attrition_equals_pyfixest_on_the_pairs_and_the_leavers(cluster):
    inputs = shared("w")[0]
    keys = {"instrument": "lag2", "income_control": "log", "income_control_lag": 2, "absorb": ["year", "state"]}
    # Leavers have no change in wealth, so the test does without that control.
    finding = one(inputs, controls=["age", "change_wealth"], cluster=cluster, where="married = 1", **keys)
    rows = with_leavers(inputs).filter(pl.col("change_wealth").is_not_null() | (pl.col("left") == 1), married=1)
    formula = "left ~ z_lag2 + log_income_lag2 + age | year + state"
    peer = fixest(rows.drop_nulls("z_lag2").select(pl.exclude("^__.*$")), formula, "+".join(cluster), "w")
    expected = {"estimate": peer.coef()["z_lag2"], "se": peer.se()["z_lag2"]}
    assert finding.fields["attrition"] == pytest.approx(expected, rel=1e-7)


def test_each_group_has_its_own_leavers_also_where_a_partition_has_no_other_rows_of_it():
    inputs = made.inputs_for(made.register(400), {}, partition_bytes=30_000)
    rows = with_leavers(inputs).select(pl.exclude("^__.*$"))
    for finding in estimate([spec(by="town", where="town < 3", income_control="none", absorb=[])], inputs):
        peer = fixest(rows.filter(town=finding.group["town"]), "left ~ z_synthetic")
        assert list(finding.fields["attrition"].values()) == pytest.approx([peer.coef().iloc[1], peer.se().iloc[1]])


def test_attrition_is_unknown_where_the_sample_depends_on_the_end_year():
    assert one(shared()[0], where="dlog_income > -1").fields["attrition"] is None
    assert one(shared()[0], absorb=["pid", "year"]).fields["attrition"] is None


def test_people_who_stop_earning_when_their_tax_rises_draw_the_warning():
    rows = made.register(2000).with_columns(state=pl.col("pid") % 6)
    luck = pl.Series(np.random.default_rng(1).random(rows.height))

    def finding(chance):
        stopped = rows.with_columns(income=pl.when(luck < chance).then(0.0).otherwise("income"))
        return one(made.inputs_for(stopped, {}, partition_bytes=10**9, tax=FLAT), cluster="town")

    taxed_out, by_chance = finding(0.08 * ((pl.col("year") * pl.col("state")) % 4)), finding(0.12)
    assert any("makes fewer people leave the sample" in warning for warning in taxed_out.warnings)
    assert not any("leave the sample" in warning for warning in by_chance.warnings)


@pytest.mark.parametrize(("leavers", "released"), [(0, {"estimate": 0, "se": 0}), (2, None)])
def test_a_release_says_nothing_of_a_few_leavers(tmp_path, leavers, released):
    rows = made.register(200).with_columns(income=pl.col("income") + 1000)
    full = rows.filter(pl.len().over("pid") == len(made.YEARS))
    gone = pl.col("pid").is_in(full["pid"].unique().sort().head(leavers).to_list()) & (pl.col("year") > 2008)
    full.filter(~gone).write_parquet(tmp_path / "rows.parquet")
    made.schedule().write_csv(tmp_path / "tax.csv")
    study = """
        register = { files = "rows.parquet", id = "pid", income = "income" }
        tax = [{ schedule = "tax.csv", by = "state" }]
        panel = {}
        iv = [{ name = "one" }]
    """
    assert run_text(tmp_path, study)["estimates"][0].get("attrition") == released
