"""Who is treated and who is a control: by the study's conditions, or by what the law does at each person's income."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import Partition
from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.reform.options import ASSIGNED, ReformOptions
from eti_panel.methods.reform.plan import REAL, Plan

People: TypeAlias = Callable[[Partition], pl.DataFrame]
"""One row for each person, with the real income at which to read the law."""
CONTROL, TREATED, NEITHER = 0, 1, -1
IN_A_GROUP = "where the person is treated or a control"
UNCHANGED = 0.01
"""A smaller change in the log net-of-tax rate is no reform."""
_STEP = 1.1
"""The law is read at powers of this times a person's income."""
_GAP, _REACH = 2, 9
"""In such steps: a control has no change up to 1.21 times their income, and has one by 2.36 times."""


def law_change(plan: Plan, frame: pl.DataFrame, scale: float = 1) -> Floats:
    """The reform's change in the log net-of-tax rate at unchanged real income."""
    everyone = np.ones(frame.height, np.bool_)
    before, after = (plan.log_net_rates(frame, everyone, year, scale) for year in (plan.reference, plan.spec.year))
    return after - before


def reform_sign(plan: Plan, people: People, inputs: Inputs) -> int:
    """1 if the reform mostly cuts rates, and -1 if it raises them. One that changes nobody's rate is refused."""
    parts = required(inputs.register, "a register").parts
    rises, cuts, seen = inputs.workers.total(partial(_reached, plan, people), parts, "Reform: the law")
    if not seen and plan.spec.where:
        return 1  # No group can follow, and the steps of the sample will say whether `where` is the cause.
    if not seen:
        raise EstimationError("nobody in the sample has the positive income before the reform that assigns the groups")
    if not rises and not cuts:
        raise EstimationError(
            f"the law of {plan.spec.year} changes nobody's marginal rate from {plan.reference}, apart from changes "
            "under 1% of the net-of-tax rate and thresholds that move by under 10%. Is `year` the first year of the "
            "new law?"
        )
    return 1 if cuts >= rises else -1


def _reached(plan: Plan, people: People, part: Partition) -> Floats:
    frame = people(part)
    changes = _changes(plan, frame, 0)
    sizes = [np.abs(changes[1, _lasting(changes, sign)[0]]).sum() for sign in (-1, 1)]
    return np.array([*sizes, np.isfinite(changes[1]).sum()])


def _changes(plan: Plan, frame: pl.DataFrame, steps: int) -> Floats:
    """From one step under each income to one more than `steps` above it, with shape (steps + 3, people)."""
    return np.array([law_change(plan, frame, _STEP**step) for step in range(-1, steps + 2)])


def _lasting(changes: Floats, sign: int) -> Bools:
    """A change counts if it holds a step away too. That leaves out the slivers which indexed thresholds make."""
    changed = sign * changes >= UNCHANGED
    lasting: Bools = changed[1:-1] & (changed[:-2] | changed[2:])
    return lasting


def by_law(plan: Plan, frame: pl.DataFrame, sign: int) -> Ints:
    """The treated are those whose rate changes, and the controls those some way below whose rate does not."""
    changes = _changes(plan, frame, _REACH)
    reached = _lasting(changes, sign)
    below = (np.abs(changes[1]) < UNCHANGED) & ~reached[: _GAP + 1].any(axis=0) & reached.any(axis=0)
    return np.select([reached[0], below], [TREATED, CONTROL], NEITHER)


def by_conditions(spec: ReformOptions, frame: pl.DataFrame) -> Ints:
    assert spec.treated and spec.control
    if REAL in frame:
        named = frame.drop(name for name in frame.columns if name.lower() == ASSIGNED)
        frame = named.with_columns(pl.col(REAL).fill_nan(None).alias(ASSIGNED))
    treated, control = (sql.holds(frame, rule).fill_null(False).to_numpy() for rule in (spec.treated, spec.control))
    if (treated & control).any():
        raise StudyError(f"[[reform]] '{spec.name}': some people meet both `treated` and `control`.")
    return np.select([treated, control], [TREATED, CONTROL], NEITHER)


def in_words(spec: ReformOptions) -> str:
    if spec.treated:
        return f"The treated meet `{spec.treated}`, and the controls `{spec.control}`."
    return (
        "The law gives the groups: the treated have incomes at which the reform changes the marginal rate, and the "
        "controls have incomes some way below, at which it does not."
    )
