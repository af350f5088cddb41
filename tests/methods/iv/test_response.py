"""`response_lags` against linearmodels and a slow response."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from eti_panel.methods.iv.analysis import estimate
from replication import economies
from tests.methods.iv.peers import assert_same, everything, linear, one, spec
from tests.panel import made
from tests.support import run_text

KEYS = {"instrument": "lag2", "income_control": "log", "income_control_lag": 2, "response_lags": 2}


def test_the_path_is_the_running_sum_of_a_distributed_lag():
    rows = made.register(400)
    inputs = made.inputs_for(rows, {"lags": [2], "response_lags": 3})
    suffixes = ["", "_law1", "_law2"]
    rates = [f"dlog_ntr{suffix}" for suffix in suffixes]
    peer = linear(made.exported(inputs), rates, [f"z_lag2{suffix}" for suffix in suffixes], ["log_income_lag2"])
    sums, finding = np.tril(np.ones((3, 3))), one(inputs, **KEYS)
    path = pl.DataFrame(finding.fields["response_path"])
    np.testing.assert_allclose(path["estimate"], sums @ peer.params[rates], rtol=1e-8)
    np.testing.assert_allclose(
        path["se"] ** 2, np.diag(sums @ peer.cov.loc[rates, rates].to_numpy() @ sums.T), rtol=1e-7
    )
    assert [finding.elasticity, finding.se] == pytest.approx([path["estimate"][-1], path["se"][-1]])
    later = peer.wald_test(formula=[f"{rate} = 0" for rate in rates[1:]])
    assert finding.fields["response_test"]["statistic"] == pytest.approx(later.stat)
    assert finding.charts[0].table == finding.tables[0].name == "response_path"
    # A panel without the earlier laws is built again with them.
    rebuilt = one(made.inputs_for(rows, {"lags": [2]}), **KEYS)
    assert_same(everything(rebuilt)[:7], everything(finding)[:7])


def test_the_summed_response_holds_what_a_slow_response_hides():
    """Each year closes 40% of the gap, so the year of a change and three more hold 87% of the response."""
    design = economies.Design({"speed": 0.4}, regional_reforms=True)
    inputs = replace(design.inputs(40_000, 0, economies.PANEL | {"response_lags": 3}), diagnostics=False)
    lagged = economies.MODELS["lagged"]
    at_once, slow = estimate([spec(**lagged), spec(response_lags=3, **lagged)], inputs)
    assert at_once.ci[1] < 0.87 * economies.TRUTH and slow.ci[0] < 0.87 * economies.TRUTH < slow.ci[1]
    assert slow.fields["response_path"][0]["estimate"] < slow.elasticity


def test_a_study_builds_the_earlier_laws_into_its_one_panel(tmp_path, monkeypatch):
    made.register(200).write_parquet(tmp_path / "rows.parquet")
    made.schedule().write_csv(tmp_path / "tax.csv")
    monkeypatch.setattr("eti_panel.methods.inputs.build_panel", None)
    study = """
        register = { files = "rows.parquet", id = "pid", income = "income" }
        tax = [{ schedule = "tax.csv", by = "state" }]
        panel = {}
        iv = [{ name = "slow", response_lags = 1 }, { name = "fast" }]
    """
    slow, _ = run_text(tmp_path, study)["estimates"]
    assert [point["lag"] for point in slow["response_path"]] == [0, 1]
    assert "The response over time" in (tmp_path / "out/release/figures/slow.svg").read_text()
