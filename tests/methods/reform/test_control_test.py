"""The event study's test of its controls against people with half their income."""

import numpy as np
import polars as pl
import pyfixest as pf
import pytest

from eti_panel.simulation.evidence import with_evidence
from tests.methods.reform import world
from tests.methods.reform.world import GROUPS, STUDY, reform


def ageing(pace):
    """The young are mostly poor, and from 2007 on their incomes grow faster. No earlier year shows it."""
    level = pl.col("income").log().mean().over("pid")
    rows = world.frame(6000, messy=False).with_columns(young=(level + pl.col("region") / 20 < 11.5).cast(int))
    return rows.with_columns(pl.col("income") * (pace * pl.col("young") * (pl.col("year") - 2006).clip(0)).exp())


def test_it_warns_where_the_years_before_the_reform_show_nothing_and_its_remedy_works():
    # These people respond to the top rate alone, so the law must have no other kink for them to cross.
    tax = world.schedule().with_columns(pl.col("rate").replace(0.2, 0.3))
    biased, mended = (reform(ageing(0.05), tax, **STUDY, absorb=absorb) for absorb in ([], [["young", "year"]]))
    assert biased.ci[1] < 0.3
    assert not biased.pre_trend_test["matters"]
    (warning,) = biased.warnings
    assert "half as much" in warning
    assert biased.control_test["bias"] < -0.1
    assert mended.ci[0] < 0.4 < mended.ci[1]
    assert mended.warnings == ()


def test_a_sound_study_passes():
    found = reform(ageing(0), **STUDY)
    assert found.control_test["p_value"] > 0.01
    assert found.warnings == ()


def test_the_gap_equals_pyfixests():
    found, rows = reform(ageing(0.05), **STUDY, **GROUPS), world.priced(ageing(0.05))
    assigned = pl.col("real").filter(pl.col("year") <= 2002).mean().over("pid")
    rows = rows.filter(assigned.is_between(12_500, 50_000)).with_columns(upper=assigned >= 25_000)
    rows = rows.filter(pl.col("year") >= 2004).with_columns(
        net=pl.col("real").log() - found.elasticity * pl.col("x"),
        after=(pl.col("upper") & (pl.col("year") >= 2007)).cast(float),
    )
    peer = pf.feols("net ~ after | pid + year", rows.to_pandas(), vcov={"CRV1": "pid"})
    stage = np.array([year["first_stage"] for year in found.by_year])
    assert found.control_test["bias"] * (stage[3:].mean() - stage[:3].mean()) == pytest.approx(peer.coef().item())
    assert found.control_test["statistic"] == pytest.approx(peer.tstat().item() ** 2, rel=1e-6)


def test_there_is_none_without_people_below_the_controls():
    rows = ageing(0).filter(pl.col("income").min().over("pid") > 26_000)
    assert "control_test" not in reform(rows, **STUDY, **GROUPS).fields


def test_the_design_check_reads_it():
    table = pl.DataFrame({"name": ["reform"], "group": [""], "verdict": ["sound"]})
    verdicts = [with_evidence(table, [reform(ageing(pace), **STUDY)[0]])["verdict"].item() for pace in (0, 0.05)]
    assert verdicts == ["sound", "doubtful"]
