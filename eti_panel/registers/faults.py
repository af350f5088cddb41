"""Rows with a bad weight or a failing expression, which are no fault if `where` leaves them out."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from eti_panel.engine import contracts, sql
from eti_panel.engine.partitions import INTERNAL, Partition, Store
from eti_panel.hints import counted
from eti_panel.registers.plan import Plan

_MARK = f"{INTERNAL}fault\n"
"""A column that starts so marks the rows at fault. Its name goes on with the column and the refusal."""


@dataclass(frozen=True)
class Fault:
    column: str
    refusal: str
    rows: Partition
    """The register has them too, with `column` missing."""


def with_failures_marked(frame: pl.DataFrame, derived: Mapping[str, str], plan: Plan) -> pl.DataFrame:
    """With the derived columns. A failure that a group's total would carry to other members is not excused."""
    in_totals = {
        source
        for table in plan.aggregates
        for name in (*table.over, *table.definitions())
        for source in plan.sources(name)
    }
    for name, expression in derived.items():
        try:
            values = sql.evaluate(frame, expression)
        except sql.FailingRowsError as error:
            if name in in_totals:
                raise
            values, failed = sql.where_possible(frame, expression)
            frame = frame.with_columns(failed.alias(f"{_MARK}{name}\n{error}"))
        frame = frame.with_columns(values.alias(name))
    return frame


def with_breaches_marked(frame: pl.DataFrame, plan: Plan) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Also the frame without the incomes and weights that break the register's contract."""
    mended = frame
    for role, name in (("income", plan.income), ("weight", plan.weight)):
        if name is None:
            continue
        rule, column = contracts.contract("register")[role], frame.get_column(name)
        keeps = pl.select(pl.all_horizontal(getattr(column, check)(bound) for check, bound in rule["checks"].items()))
        if (breaks := ~keeps.to_series().fill_null(True)).any():
            extent = f"At least {counted(rows := int(breaks.sum()), 'row')} {'breaks' if rows == 1 else 'break'} this."
            refusal = f"The register: '{name}' must be {rule['must_be']}. {extent}"
            frame = frame.with_columns(breaks.alias(f"{_MARK}{name}\n{refusal}"))
            mended = mended.with_columns(column.set(breaks, None))
    return frame, mended


def faults_of(frame: pl.DataFrame, plan: Plan, store: Store, number: int) -> list[Fault]:
    faults = []
    for place, mark in enumerate(name for name in frame.columns if name.startswith(_MARK)):
        column, _, refusal = mark.removeprefix(_MARK).partition("\n")
        rows = frame.select(plan.kept).filter(frame.get_column(mark))
        faults.append(Fault(column, refusal, store.put(f"faulty-{number:05}-{place}", rows)))
    return faults
