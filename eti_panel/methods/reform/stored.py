"""Keep a design's rows in partitions of their own, so that the law is read once however many passes follow."""

import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import TypeAlias

import polars as pl

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import Partition, Store
from eti_panel.engine.samples import Flow
from eti_panel.errors import EstimationError, StudyError
from eti_panel.hints import quoted
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.iv.terms import Product
from eti_panel.methods.iv.variables import MOST_LEVELS, MOST_VARIABLES
from eti_panel.methods.reform.groups import IN_A_GROUP
from eti_panel.methods.reform.plan import Plan

Rows: TypeAlias = Callable[[Partition], tuple[pl.DataFrame, Flow]]
MOST_GROUPS = 200


@dataclass(frozen=True)
class Stored:
    parts: tuple[Partition, ...]
    flow: Flow
    groups: frozenset[GroupKey]
    text: Mapping[str, set[str]]
    """The levels of each control that holds text."""

    def controls(self, plan: Plan) -> list[Product]:
        terms = []
        for columns in plan.controls:
            levels = tuple(tuple(sorted(self.text[name])) if name in self.text else None for name in columns)
            if prod(len(labels) for labels in levels if labels) > MOST_VARIABLES:
                raise _too_many_dummies(plan, columns)
            terms.append(Product(columns, levels))
        return terms


def store_rows(plan: Plan, rows: Rows, inputs: Inputs, store: Store, earlier: Stored | None = None) -> Stored:
    """From the register, or from rows stored `earlier`."""
    sources = earlier.parts if earlier else required(inputs.register, "a register").parts
    total = Stored((), earlier.flow if earlier else Flow(), frozenset(), {})
    for more in inputs.workers.map(partial(_store, plan, rows, store), sources, "Reform: rows"):
        text = {name: levels | total.text.get(name, set()) for name, levels in more.text.items()}
        total = Stored(total.parts + more.parts, total.flow + more.flow, total.groups | more.groups, text)
        if len(total.groups) > MOST_GROUPS:
            raise StudyError(f"[[reform]] takes at most {MOST_GROUPS} groups, and `by` = {quoted(plan.by)} makes more.")
        if wide := [name for name, levels in text.items() if len(levels) > MOST_LEVELS]:
            raise _too_many_dummies(plan, wide)
    if not total.parts:
        reason = total.flow.describe()
        raise EstimationError("the treated and the control group are both empty" if IN_A_GROUP in reason else reason)
    return total


def _store(plan: Plan, rows: Rows, store: Store, part: Partition) -> Stored:
    frame, flow = rows(part)
    named = {name for columns in plan.controls for name in columns}
    text = {
        name: set(frame[name].unique().head(MOST_LEVELS + 1).cast(pl.String))
        for name, dtype in frame.schema.items()
        if name in named and not dtype.is_numeric() and dtype != pl.Boolean
    }
    if frame.is_empty():
        return Stored((), flow, frozenset(), text)
    groups = frame.select(plan.groups).unique().head(MOST_GROUPS + 1).rows() if plan.by else [()]
    return Stored((store.put(uuid.uuid4().hex, frame),), flow, frozenset(groups), text)


def _too_many_dummies(plan: Plan, columns: Iterable[str]) -> StudyError:
    return StudyError(
        f"[[reform]] '{plan.spec.name}': the control {quoted(columns)} makes too many dummies. Put it in `absorb`."
    )
