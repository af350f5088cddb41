"""Models on the user's own columns, on panels without a register, and under a memory limit."""

from dataclasses import replace
from functools import cache

import polars as pl
import pytest

import eti_panel as eti
from eti_panel.errors import StudyError
from tests.methods.iv.peers import linear, one, shared
from tests.panel import made
from tests.support import run_text

COLUMNS = {"moved": "(state_end <> state)::int", "cut": "z_synthetic > 0.02"}


@cache
def built():
    register = eti.read_register(made.register(300), id="pid", income="income")
    return eti.build_panel(
        register, {"schedule": made.schedule(), "by": "state"}, lags=2, cell="state", columns=COLUMNS
    )


def test_columns_of_the_panel_serve_as_outcome_and_instrument(tmp_path):
    rows = built().lazy().collect().cast({"cut": pl.Float64})
    peer = linear(rows, ["dlog_ntr"], ["cut"], ["log_income"], "moved")
    made.register(300).write_parquet(tmp_path / "rows.parquet")
    made.schedule().write_csv(tmp_path / "tax.csv")
    study = f"""
        register = {{ files = "rows.parquet", id = "pid", income = "income" }}
        tax = [{{ schedule = "tax.csv", by = "state" }}]
        panel.columns = {{ moved = "{COLUMNS["moved"]}", cut = "{COLUMNS["cut"]}" }}
        iv = [{{ name = "one", outcome = "moved", instrument = "cut", income_control = "log" }}]
    """
    added = built().with_columns(left=pl.col("moved"), lower=pl.col("cut"))
    found = [
        run_text(tmp_path, study)["estimates"][0]["elasticity"],
        eti.iv(built(), outcome="moved", instrument="cut", income_control="log").elasticity,
        eti.iv(added, outcome="left", instrument="lower", income_control="log").elasticity,
    ]
    assert found == pytest.approx([peer.params["dlog_ntr"]] * 3)


def test_a_level_is_no_outcome_unless_the_user_made_it():
    with pytest.raises(StudyError, match="'broad' among the `outcomes`"):
        eti.iv(built(), outcome="broad")
    with pytest.raises(StudyError, match="'broad' among the `components`"):
        eti.iv(built(), outcome="contribution_broad")
    read = eti.read_panel(built().lazy().collect(), id="pid")
    assert any("broad as it is" in warning for warning in eti.iv(read, outcome="broad").estimates[0].warnings)


@pytest.mark.parametrize("keys", [{}, {"instrument": "cell"}, {"instrument": "lag2", "income_trends": True}])
def test_a_panel_without_its_register_skips_only_what_it_cannot_know(keys):
    whole, read = (
        eti.iv(panel, cluster="state", **keys).estimates[0]
        for panel in (built(), eti.read_panel(built().lazy().collect(), id="pid"))
    )
    assert [read.elasticity, read.se] == pytest.approx([whole.elasticity, whole.se])
    assert read.fields["trend_test"] == pytest.approx(whole.fields["trend_test"])
    assert read.fields["instrument_level"]["share"] == pytest.approx(whole.fields["instrument_level"]["share"])
    assert read.fields["attrition"] is None and read.fields["implications"] is None
    assert set(whole.tables) - set(read.tables) == {"transitions"}


def test_a_memory_limit_that_the_levels_exceed_is_named(monkeypatch):
    monkeypatch.setattr("eti_panel.methods.iv.memory.LIBRARIES", 0)
    inputs, said = shared()[0], []
    tight = replace(
        inputs, workers=replace(inputs.workers, memory=50_000, progress=lambda label, *_: said.append(label))
    )

    def warnings(**keys):
        return " ".join(one(tight, **keys).warnings)

    assert "memory" not in warnings()
    assert "coarser `cluster`" in warnings(cluster=[["town", "age"]])
    assert "coarser `absorb`" in warnings(absorb=[["town", "year"]]) and any("cannot hold" in label for label in said)
