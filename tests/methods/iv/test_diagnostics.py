"""Each diagnostic against a dense version, a peer or a known truth."""

import duckdb
import numpy as np
import polars as pl
import pytest
from scipy import stats

from eti_panel.engine import sql
from eti_panel.methods.iv.analysis import estimate
from tests.methods.iv.peers import SPLINE, dummies, fixest, linear, one, residualize, shared, spec
from tests.panel import made, slow
from tests.support import run_text

LAGS = ["z_lag1", "z_lag2", "z_lag3"]


def net_of_years(panel, columns, controls=()):
    """Times the root of the sampling weight."""
    given = np.hstack([dummies(panel, "year"), *(panel[name,].to_numpy() for name in controls)])
    weights = panel["w"].to_numpy()
    return residualize(panel[columns].to_numpy(), given, weights) * np.sqrt(weights)[:, None]


def meat(panel, scores):
    sums = pl.DataFrame(scores).group_by(panel["pid"]).sum().drop("pid").to_numpy()
    return sums.T @ sums


def wald_f(panel, outcome, instruments):
    peer = fixest(panel.with_columns(outcome=outcome), f"outcome ~ {' + '.join(instruments)} | year", weights="w")
    return peer.coef() @ np.linalg.solve(peer._vcov, peer.coef()) / len(instruments)


@pytest.mark.parametrize("instruments", [["z_lag2"], ["z_lag2", "z_lag3"]])
def test_the_anderson_rubin_test_is_at_its_critical_value_at_the_ends(instruments):
    inputs, panel = shared("w")
    finding = one(inputs, instrument=[name[2:] for name in instruments], income_control="none")
    (ends,) = finding.fields["anderson_rubin"]["intervals"]
    critical = stats.f.ppf(0.95, len(instruments), finding.persons - 1)
    assert finding.fields["anderson_rubin"]["bounded"] and ends[0] < finding.elasticity < ends[1]
    for end in ends:
        assert wald_f(panel, pl.col("dlog_income") - end * pl.col("dlog_ntr"), instruments) == pytest.approx(critical)


def test_a_weak_instrument_is_flagged_and_its_interval_is_unbounded_exactly_when_its_f_is_insignificant():
    findings = estimate([spec(instrument="lag3", income_control="none", by="town")], shared()[0])
    shapes = set()
    for finding in findings:
        found, f = finding.fields["anderson_rubin"], finding.fields["first_stage_f"]
        assert found["bounded"] == (f > stats.t.ppf(0.975, finding.persons - 1) ** 2)
        assert any("instrument is weak" in warning for warning in finding.warnings) == (f < 10)
        inside = [
            (a is None or a < finding.elasticity) and (b is None or finding.elasticity < b)
            for a, b in found["intervals"]
        ]
        assert sum(inside) == 1
        shapes.add(tuple(end is None for interval in found["intervals"] for end in interval))
    assert shapes == {(False, False), (True, True), (True, False, False, True)}


def test_with_a_second_endogenous_regressor_the_test_is_that_of_the_model_without_the_first():
    """At an end b, regress y - b x on z by 2SLS with the other regressor instrumented: z's t is critical."""
    inputs, panel = shared("w")
    finding = one(inputs, instrument="lag2", income_control="log", instrument_income_control=True)
    rows = panel.drop_nulls("z_lag2")
    y, x, other, z, lagged = net_of_years(
        rows, ["dlog_income", "dlog_ntr", "log_income", "z_lag2", "log_income_lag2"]
    ).T
    both = np.column_stack([z, lagged])
    fitted = both @ np.linalg.lstsq(both, other)[0]
    free = z - fitted * (fitted @ z) / (fitted @ fitted)
    factor = (len(y) - 1) / (len(y) - 2 - rows["year"].n_unique()) * finding.persons / (finding.persons - 1)

    def squared_t(series):
        series = series - other * (fitted @ series) / (fitted @ other)
        error = series - both @ np.linalg.lstsq(both, series)[0]
        return (free @ series) ** 2 / meat(rows, free * error).item() / factor

    assert finding.fields["effective_f"] == pytest.approx(squared_t(x))
    for end in finding.fields["anderson_rubin"]["intervals"][0]:
        assert squared_t(y - end * x) == pytest.approx(stats.t.ppf(0.975, finding.persons - 1) ** 2)


def test_the_effective_f_and_the_difference_in_j_against_dense_versions():
    inputs, panel = shared("w")
    finding = one(inputs, instrument=["lag1", "lag2", "lag3"], income_control="none")
    rows = panel.drop_nulls(LAGS)
    (y, x), z = net_of_years(rows, ["dlog_income", "dlog_ntr"]).T, net_of_years(rows, LAGS)
    first = fixest(rows, f"dlog_ntr ~ {' + '.join(LAGS)} | year", weights="w")
    slopes = first.coef().to_numpy()
    assert finding.fields["effective_f"] == pytest.approx(slopes @ z.T @ z @ slopes / np.trace(first._vcov @ z.T @ z))
    variance = meat(rows, z * (y - finding.elasticity * x)[:, None])

    def j(used):
        weight, zx, zy = np.linalg.inv(variance[np.ix_(used, used)]), z[:, used].T @ x, z[:, used].T @ y
        moments = zy - zx * (zx @ weight @ zy) / (zx @ weight @ zx)
        return moments @ weight @ moments

    difference = j([0, 1, 2]) - j([1, 2])
    expected = {"statistic": difference, "df": 1, "p_value": stats.chi2.sf(difference, 1)}
    assert finding.fields["difference_in_j"]["lag1"] == pytest.approx(expected)


def test_the_j_tests_single_out_an_instrument_built_on_a_transitory_shock():
    """The top rate falls every year, so mean reversion at the top passes for a response. Nobody responds."""
    rates = [(year, *bracket) for year in made.YEARS for bracket in [(0, 0.2), (30_000, 0.7 - 0.04 * (year - 2000))]]
    tax = {"schedule": pl.DataFrame(rates, ["year", "lower", "rate"], orient="row")}
    inputs = made.inputs_for(made.register(4000), {"span": 1, "lags": [1, 2]}, partition_bytes=10**9, tax=tax)
    finding = one(inputs, instrument=["synthetic", "lag1", "lag2"], income_control="none")
    assert finding.fields["difference_in_j"]["synthetic"]["p_value"] < 0.001
    assert any("instruments disagree" in warning for warning in finding.warnings)
    sound = one(inputs, instrument=["lag1", "lag2"], income_control="none")
    assert sound.fields["j_test"]["p_value"] > 0.001 and abs(sound.elasticity) < 3 * sound.se


def test_the_placebo_is_the_same_model_on_earlier_growth_net_of_its_own_tax_response():
    inputs, panel = shared("w", placebo=True)
    finding = one(inputs, outcome="broad")
    rows = panel.drop_nulls("dlog_broad_before")
    rows = rows.with_columns(earlier=pl.col("dlog_broad_before") - finding.elasticity * pl.col("dlog_ntr_before"))
    peer = linear(rows, ["dlog_ntr"], ["z_synthetic"], SPLINE, "earlier", "w")
    found = finding.fields["placebo"]
    assert [found["estimate"], found["se"]] == pytest.approx([peer.params["dlog_ntr"], peer.std_errors["dlog_ntr"]])


def test_the_placebo_finds_a_trend_that_goes_with_the_reform():
    """One state cuts its tax every year; in the second register its incomes also grow faster for another reason."""
    rates = [(year, state, 0, 0.5 - 0.02 * (year - 2000) * (state == 0)) for year in made.YEARS for state in range(6)]
    tax = {"schedule": pl.DataFrame(rates, ["year", "state", "lower", "rate"], orient="row"), "by": "state"}
    rows = made.register(1500).with_columns(state=pl.col("pid") % 6)

    def placebo_t(growth):
        # The trend stops before the panel's pairs begin, so only the placebo can see it.
        trend = (growth * (pl.col("year").clip(upper_bound=2005) - 2000) * (pl.col("state") == 0)).exp()
        panel = {"placebo": True, "where": "year = 2005", "span": 4}
        inputs = made.inputs_for(rows.with_columns(pl.col("income") * trend), panel, partition_bytes=10**9, tax=tax)
        found = one(inputs, income_control="none").fields["placebo"]
        return found["estimate"] / found["se"]

    assert abs(placebo_t(0)) < 3 < placebo_t(0.08)


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({}, True),
        ({"income_control": "none", "controls": "log_income"}, True),
        ({"income_control_lag": 2}, False),
        ({"instrument_income_control": True}, False),
        ({"instrument": "synthetic"}, False),
    ],
)
def test_a_lagged_instrument_with_an_exogenous_base_year_control_warns(keys, warned):
    finding = one(shared()[0], **{"instrument": "lag2"} | keys)
    assert any("lagged instrument" in warning for warning in finding.warnings) == warned


def test_the_tables_against_group_by():
    inputs, panel = shared("w")
    tables = {table.name: table.frame for table in one(inputs).tables}
    weights = panel["w"].to_numpy()
    z, x, y = net_of_years(panel, ["z_synthetic", "dlog_ntr", "dlog_income"], SPLINE).T / np.sqrt(weights)
    rows = panel.with_columns(z=z, x=x, y=y)

    def check(name, key, columns):
        expected = rows.group_by(key=key).agg(**columns, persons=pl.col("pid").n_unique()).sort("key")
        np.testing.assert_allclose(tables[name][[*columns, "persons"]], expected.drop("key"), rtol=1e-7, atol=1e-12)

    def mean(column):
        return (column * pl.col("w")).sum() / pl.col("w").sum()

    def bins(standardized):
        return (standardized * 4).round().clip(-10, 10)

    z, income, raw = pl.col("z"), pl.col("log_income"), pl.col("z_synthetic")
    stages = {"instrument": mean(z), "dlog_ntr": mean(pl.col("x")), "outcome": mean(pl.col("y"))}
    check("stages", bins(z / mean(z**2).sqrt()), stages)
    reversion = {"log_income": mean(income), "dlog_income": mean(pl.col("dlog_income"))}
    check("mean_reversion", bins((income - income.mean()) / income.std(ddof=0)), reversion)
    share = (z**2 * pl.col("w")).sum() / (rows["z"] ** 2 * rows["w"]).sum()
    check(
        "instrument_by_year",
        "year",
        {"mean": mean(raw), "sd": mean((raw - mean(raw)) ** 2).sqrt(), "share_of_variation": share},
    )
    net = pl.Series([1 - slow.rate(*row) for row in panel["year", "state", "income"].rows()])
    bands = [(100 - 100 * net * panel[name].exp()).round() // 5 * 5 for name in ("z_synthetic", "dlog_ntr")]
    moves = panel.group_by(a=bands[0], b=bands[1]).agg(pl.len(), pl.col("pid").n_unique()).sort("a", "b")
    assert tables["transitions"].rows() == moves.rows()


def test_the_implications_follow_from_the_top_tail():
    inputs, panel = shared("w")
    finding = one(inputs, top_income=50_000, weight="income", income_control="none")
    top = panel.with_columns(real=pl.col("log_income").exp()).filter(pl.col("real") > 50_000)
    mean = np.average(top["real"], weights=top["w"])
    a, e, found = mean / (mean - 50_000), max(finding.elasticity, 0), finding.fields["implications"]
    rates = [slow.rate(*row) for row in top["year", "state", "income"].rows()]
    assert found["pareto"]["estimate"] == pytest.approx(a)
    assert found["top_rate"] == pytest.approx(np.average(rates, weights=top["w"] * top["real"]))
    assert found["revenue_maximizing_rate"]["estimate"] == pytest.approx(1 / (1 + a * e))
    se = fixest(top, "real ~ 1", weights="w").se().item() * 50_000 / (mean - 50_000) ** 2
    assert found["pareto"]["ci"][1] - a == pytest.approx(stats.t.ppf(0.975, top["pid"].n_unique() - 1) * se)
    assert one(inputs, top_income=10**6).fields["implications"] is None


def test_a_release_holds_the_figures_and_nothing_of_a_rare_level(tmp_path):
    rows = made.register(300).with_columns(
        sector=pl.when(pl.col("pid") == 10).then(pl.lit("royalty")).otherwise("sector"), odd=(pl.col("pid") == 17) + 1
    )
    rows.write_parquet(tmp_path / "rows.parquet")
    made.schedule().write_csv(tmp_path / "tax.csv")
    study = """
        register = { files = "rows.parquet", id = "pid", income = "income" }
        tax = [{ schedule = "tax.csv", by = "state" }]
        panel = { placebo = true, min_income = 9000 }
        iv = [
            { name = "one", controls = ["sector", "odd", "married"] },
            { name = "grid", grid = { span = [1, 3], income_control = ["log", "cubic"] } },
        ]
    """
    single, *grid = run_text(tmp_path, study)["estimates"]
    assert [name.split()[0] for name in single["coefficients"]][11:] == ["sector", "sector", "married"]
    assert [point["group"] for point in grid][-1] == {"span": 3, "income_control": "cubic"}
    release = [path for path in (tmp_path / "out" / "release").rglob("*") if path.is_file()]
    assert not any(b"royalty" in path.read_bytes() for path in release)
    (curve,) = (path for path in release if path.name.endswith("specification_curve.csv"))
    assert curve.read_text().startswith("rank,")


def test_a_reader_gets_the_binned_means_from_the_exported_panel(tmp_path):
    inputs, panel = shared()
    (tmp_path / "panel").mkdir()
    panel.write_parquet(tmp_path / "panel" / "part.parquet")
    statement = sql.statement("binned_means")
    view = "\n".join(line[2:] for line in statement.splitlines() if line.startswith("--   "))
    with duckdb.connect() as database:
        database.execute(view.replace("'panel/", f"'{tmp_path}/panel/"))
        means = database.sql(statement).pl().with_columns(top_share=pl.col("largest") / pl.col("weight"))
    (table,) = (table.frame for table in one(inputs).tables if table.name == "mean_reversion")
    np.testing.assert_allclose(means[table.columns].with_columns(pl.col("top_share").clip(0, 1)), table, rtol=1e-10)
