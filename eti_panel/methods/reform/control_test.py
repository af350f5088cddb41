"""An event study's placebo: its controls against people with half their income, whom the reform left alone too.

Growth that depends on income, as through age, biases the study however slow it is. The few years before the reform
seldom show it, but all the years of this comparison do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey, factorize
from eti_panel.engine.partitions import Partition
from eti_panel.engine.samples import Flow
from eti_panel.errors import EtiError
from eti_panel.estimators.arrays import Ints
from eti_panel.estimators.iv.inference import wald_test
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.cautions import FEW_CLUSTERS
from eti_panel.methods.iv.checks.verdict import Verdict
from eti_panel.methods.reform import cautions, design, groups
from eti_panel.methods.reform.event_study import EventStudy
from eti_panel.methods.reform.plan import REAL
from eti_panel.methods.reform.regression import Attempt, Solved, solve
from eti_panel.methods.reform.stored import store_rows

CONTROL_TEST = "control_test"


@dataclass(frozen=True)
class _Placebo(EventStudy):
    """The controls play the treated."""

    def groups_of(self, people: pl.DataFrame) -> Ints:
        real, doubled = (super(_Placebo, self).groups_of(people.with_columns(pl.col(REAL) * k)) for k in (1, 2))
        lower = (real == groups.NEITHER) & (doubled == groups.CONTROL)
        lower[lower] = np.abs(groups.law_change(self.plan, people.filter(lower))) < groups.UNCHANGED
        return np.select([real == groups.CONTROL, lower], [groups.TREATED, groups.CONTROL], groups.NEITHER)


def control_tests(study: EventStudy, attempts: Sequence[Attempt], inputs: Inputs) -> dict[GroupKey, Verdict]:
    """For the groups of `by` that have an estimate, and enough people below their controls."""
    solved = {attempt.key: attempt.result for attempt in attempts if isinstance(attempt.result, Solved)}
    placebo = _Placebo(study.plan, study.assign_years, study.sign)
    rows = partial(_rows, placebo, {key: result.elasticity for key, result in solved.items()})
    try:
        with inputs.scratch() as store:
            stored = store_rows(study.plan, rows, inputs, store)
            found = solve(
                study.plan, replace(study.layout, placebo=True), stored.parts, stored.controls(study.plan), inputs
            )
    except EtiError:
        # The study does not need these people, so a fault in their rows must not cost it its estimate.
        return {}
    return {
        attempt.key: _verdict(study, attempt.result, solved[attempt.key])
        for attempt in found
        if attempt.key in solved
        and isinstance(attempt.result, Solved)
        and attempt.persons >= max(FEW_CLUSTERS, inputs.min_cell)
    }


def _rows(placebo: _Placebo, elasticities: Mapping[GroupKey, float], part: Partition) -> tuple[pl.DataFrame, Flow]:
    """Income is net of the response to the rates, since some controls drift into the reform's bracket."""
    frame, flow = placebo.rows(part)
    codes, keys = factorize(frame, placebo.plan.groups)
    by_group = np.array([elasticities.get(key, 0.0) for key in keys.rows() or [()]])
    net = pl.col(design.OUTCOME) - pl.Series(by_group[codes]) * pl.col(design.NET_RATE)
    # With the instrument as the regressor, the coefficient is the difference in differences.
    return frame.with_columns(net.alias(design.OUTCOME), pl.col(design.INSTRUMENT).alias(design.NET_RATE)), flow


def _verdict(study: EventStudy, placebo: Solved, main: Solved) -> Verdict:
    after = np.array(study.plan.years)[main.levels] >= study.plan.spec.year
    gap, first_stage = placebo.elasticity, main.contrasts.first_stage(after)
    chi_square = wald_test(np.array([gap]), np.array([[placebo.se**2]]), min(placebo.clusters))
    if not first_stage or (test := cautions.judged(chi_square, abs(gap), first_stage)) is None:
        return Verdict()
    test["bias"] = gap / first_stage
    return Verdict({CONTROL_TEST: test}, tuple(cautions.of_control_test(test)))
