import polars as pl
import pytest

import eti_panel as eti
from eti_panel.findings import Finding
from eti_panel.options.simulation import SimulateOptions
from eti_panel.simulation.evidence import blind_spots, objections, with_evidence
from eti_panel.simulation.write import write_economy
from replication.economies import Design

CLEAN = {"p_value": 1e-9, "matters": False}


@pytest.mark.parametrize(
    ("fields", "before", "after", "said"),
    [
        ({"trend_test": CLEAN, "placebo_reforms": {"matters": False}}, "sound", "sound", "no objection"),
        ({"trend_test": CLEAN, "placebo_reforms": {"matters": True}}, "sound", "doubtful", "placebos"),
        ({"trend_test": {"matters": True}, "placebo_reforms": None}, "imprecise", "doubtful", "trends"),
        (
            {"trend_test": {"matters": True}, "placebo_reforms": {"matters": True}},
            "biased",
            "biased",
            "trends, placebos",
        ),
        ({"pre_trend_test": {"p_value": 0.001}}, "sound", "doubtful", "trends"),
        ({"validation_test": {"p_value": 0.2}}, "sound", "sound", "no objection"),
        ({"trend_test": None}, "sound", "sound", "not tested"),
    ],
)
def test_no_verdict_clears_a_model_against_the_real_data(fields, before, after, said):
    table = pl.DataFrame({"name": "model", "group": ["sex = f", "sex = m"], "verdict": before})
    found = with_evidence(table, [Finding("model", "iv", {"sex": "f"}, fields=fields)])
    assert found.select("verdict", "real_data").rows() == [(after, said), (before, "not tested")]
    assert len(objections(found)) == said.count("trends") + said.count("placebos")
    assert ("not tested" in blind_spots(found[:1])[-1]) == (said == "not tested")


def test_the_design_check_sees_an_episode_that_its_own_model_lacks(tmp_path):
    economy = Design({"episode": 0.08}).economy
    study = write_economy(economy, SimulateOptions.parse({"persons": 4000}), tmp_path / "data")
    text = study.read_text().split("[panel]")[0] + '[prices]\nindex = "prices.csv"\n[panel]\nlags = [2]\n'
    study.write_text(text + '[[iv]]\nname = "lagged"\ninstrument = "lag2"\nincome_control_lag = 2\n')
    result = eti.montecarlo(like=study, replications=2, threads=1)
    assert "trends" in result.table["real_data"].item()
    assert result.table["trend_p_value"].item() < 0.01
    assert "income_trends = true" in " ".join(result.warnings)
