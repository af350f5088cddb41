"""Refuse the register's rows at fault, unless `where` leaves them out of everything that would use them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import find
from eti_panel.errors import DataError
from eti_panel.methods.iv.options import IvOptions
from eti_panel.panel.offered import stand_in
from eti_panel.registers.register import Register
from eti_panel.study.options import Study
from eti_panel.tax.layers import register_columns
from eti_panel.tax.margins import sources_of


@dataclass(frozen=True)
class _Use:
    columns: set[str]
    """In lower case."""
    conditions: Sequence[str | None]


def refuse_faults(study: Study, register: Register) -> None:
    uses, defined = list(_uses(study, register)) if register.faults else [], study.definitions
    for fault in register.faults:
        column = fault.column.lower()
        spoiled = {column, *(name.lower() for name in defined if column in sources_of(name, defined))}
        rows = fault.rows.read()
        for use in [use for use in uses if use.columns & spoiled] or uses or [_Use(set(), ())]:
            left_out = pl.repeat(False, rows.height, eager=True)
            for condition in filter(None, use.conditions):
                left_out |= _left_out(rows, register.labels.coded(condition), spoiled)
            if not left_out.all():
                raise DataError(fault.refusal)


def _uses(study: Study, register: Register) -> Iterator[_Use]:
    def use(names: Sequence[str], *conditions: str | None) -> _Use:
        read = [*names, *filter(None, map(stand_in, names)), register.income, register.weight or ""]
        return _Use({name.lower() for name in (*read, *taxed)}, conditions)

    taxed = [name for layer in study.tax for name in register_columns(layer)]
    on_panel = False
    for analysis in study.analyses:
        for spec in [point for _, point in analysis.expand()] if isinstance(analysis, IvOptions) else [analysis]:
            if study.panel and spec.reads_panel(True):
                on_panel = True
                yield use([*spec.named(), *study.panel.named_columns()], study.panel.where, spec.where)
            else:
                yield use(spec.named(), spec.where)
    if study.panel and not on_panel:
        yield use(study.panel.named_columns(), study.panel.where)


def _left_out(rows: pl.DataFrame, condition: str, spoiled: Collection[str]) -> pl.Series:
    read = sql.columns_in(condition)
    if not all(find(name, rows.columns) for name in read):
        return pl.repeat(False, rows.height, eager=True)
    # A condition that is unknown for want of the failing value has not left the row out.
    return (~sql.holds(rows, condition)).fill_null(not any(name.lower() in spoiled for name in read))
