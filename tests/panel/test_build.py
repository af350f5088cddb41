import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from eti_panel.errors import DataError, StudyError
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.columns import definitions
from tests.panel import made, slow

CASES = {
    "defaults": {},
    "lags and floor": {"span": 2, "lags": [1, 3], "min_income": 15_000, "spline_pieces": 4},
    "match checks": {"span": 1, "unchanged": ["married", "state"], "advancing": ["age"], "kink_distance": 0.05},
    "percentile floor": {"min_percentile": 50},
    "percentiles": {"span": 2, "min_percentile": 33, "trim_percentile": 95},
    "cells": {"cell": ["cohort", "state"], "min_cell_size": 6},
    "cells counted before the floor": {"cell": ["state"], "min_cell_size": 18, "min_income": 25_000},
    "other pairs": {"cell": ["cohort", "town"], "leave_one_out": True, "min_cell_size": 20, "cell_size_by": ["state"]},
    "outcomes": {"outcomes": ["broad"], "changes": ["wealth"], "placebo": True},
    "virtual income alone": {"income_effects": ["virtual"], "cell": ["cohort"]},
    "all instruments": {
        "span": 4,
        "lags": [2],
        "cell": ["state"],
        "mid_period": True,
        "mid_period_controls": ["age", "married"],
        "income_effects": ["virtual", "net"],
        "nonlabor_income": "other",
    },
}


@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
def test_the_panel_equals_its_slow_definition(options):
    rows, weight = made.register(150), "w" if len(options) > 2 else None
    inputs = made.inputs_for(rows, options | {"where": "age < 58"}, weight)
    expected = slow.panel(rows, options, lambda row: row["age"] < 58, weight)
    assert len(inputs.panel.parts) > 1
    assert_frame_equal(
        made.exported(inputs), expected, check_column_order=False, check_dtypes=False, rel_tol=1e-9, abs_tol=1e-10
    )
    assert inputs.panel.flow.steps[-1][1] == expected.height
    assert set(definitions(inputs.panel.options)) == set(expected.columns) - set(rows.columns)


def tiny(years, incomes, **panel):
    rows = pl.DataFrame({"pid": 1, "year": years, "income": incomes, "state": 0})
    return made.inputs_for(rows, {"span": 1} | panel, prices=None)


def test_a_floor_on_the_base_year_keeps_a_low_end_year():
    inputs = tiny([2000, 2001, 2002], [20.0, 5.0, 30.0], min_income=10)
    assert made.exported(inputs)["year", "dlog_income"].rows() == [(2000, pytest.approx(np.log(5 / 20)))]
    assert [part.read(["year"]).rows() for part in inputs.panel.below] == [[(2001,)]]


def test_pairs_are_matched_by_calendar_year():
    assert made.exported(tiny([2000, 2001, 2003], [20.0, 25.0, 30.0]))["year"].to_list() == [2000]


def test_a_rule_on_the_base_year_keeps_a_lag():
    panel = made.exported(tiny([2000, 2001, 2002], [5.0, 20.0, 30.0], min_income=10, lags=[1]))
    assert panel["log_income_lag1"].to_list() == [pytest.approx(np.log(5))]


def test_tied_knots_merge():
    rows = made.register(60).with_columns(income=pl.col("income").clip(30_000) // 10_000 * 10_000)
    inputs = made.inputs_for(rows, {}, prices=None)
    panel = made.exported(inputs)
    edges = np.unique(np.quantile(panel["log_income"].to_numpy(), np.arange(11) / 10))
    assert inputs.panel.knots == pytest.approx(edges[1:-1]) and len(edges) < 11
    assert panel.select(pl.sum_horizontal("^spline_.*$")).to_series().to_list() == pytest.approx(panel["log_income"])


def test_a_pair_without_a_cell_has_no_cell_mean():
    rows = made.register(60).with_columns(cohort=pl.when(pl.col("cohort") > 0).then("cohort"))
    panel = made.exported(made.inputs_for(rows, {"cell": ["cohort"]}))
    assert panel["z_cell"].is_null().to_list() == panel["cohort"].is_null().to_list()
    assert 0 < panel["z_cell"].null_count() < panel.height


def test_an_empty_panel_names_the_rule_that_emptied_it():
    with pytest.raises(DataError, match="no row is left after the step 'in a cell of at least 500 pairs'"):
        made.inputs_for(made.register(30), {"cell": ["state"], "min_cell_size": 500})
    with pytest.raises(DataError, match="no row is left after the step 'where age > 200'"):
        made.inputs_for(made.register(30), {"where": "age > 200", "min_percentile": 10, "mid_period": True})


def test_a_name_that_the_panel_needs_is_refused():
    with pytest.raises(StudyError, match="makes its own 'dlog_ntr'"):
        made.inputs_for(made.register(30).with_columns(ntr=1.0), {"outcomes": ["ntr"]})


def test_text_where_numbers_are_needed_is_refused():
    with pytest.raises(DataError, match="sector"):
        made.inputs_for(made.register(30), {"changes": ["sector"]})


@pytest.mark.parametrize(
    "keys",
    [{"leave_one_out": True}, {"min_cell_size": 5}, {"mid_period": True, "span": 1}, {"nonlabor_income": "other"}],
)
def test_a_key_that_would_have_no_effect_is_refused(keys):
    with pytest.raises(StudyError, match=f"{next(iter(keys))} needs"):
        PanelOptions.parse(keys)
