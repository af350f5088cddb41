"""Refuse rows at fault, unless `where` leaves them out of everything that would use them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import find
from eti_panel.errors import DataError
from eti_panel.methods.iv.options import IvOptions
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.offered import stand_in
from eti_panel.panel.panel import Panel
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


def panel_of(study: Study, register: Register, build: Callable[[PanelOptions], Panel]) -> Panel:
    """If rows stand in its way that all its analyses leave out, the panel is built without them."""
    assert study.panel is not None
    try:
        return build(study.panel)
    except DataError as refusal:
        conditions = dict.fromkeys(spec.where or "" for spec in _specs(study) if spec.reads_panel(True))
        if not conditions or not all(text and _can_judge(text, register.columns) for text in conditions):
            raise
        where = _joined(conditions, "or")
        where = _joined([study.panel.where, where], "and") if study.panel.where else where
        try:
            panel = build(study.panel.model_copy(update={"where": where}))
        except DataError:
            raise refusal from None
        warning = (
            "The tax or a column cannot be worked out for some rows that no analysis uses. So the panel holds only the "
            "pairs that meet some analysis's `where`, and its knots, percentiles and cell means are theirs. Set "
            "`where` in [panel] to choose yourself."
        )
        # A panel from the cache has it already.
        return replace(panel, warnings=tuple(dict.fromkeys([*panel.warnings, warning])))


def _joined(conditions: Collection[str], word: str) -> str:
    bracketed = (f"({text}\n)" if "--" in text else f"({text})" for text in conditions)
    return f" {word} ".join(bracketed if len(conditions) > 1 else conditions)


def _specs(study: Study) -> Iterator[AnalysisOptions]:
    for analysis in study.analyses:
        yield from [point for _, point in analysis.expand()] if isinstance(analysis, IvOptions) else [analysis]


def _can_judge(condition: str, columns: Sequence[str]) -> bool:
    return all(find(name, columns) for name in sql.columns_in(condition))


def _uses(study: Study, register: Register) -> Iterator[_Use]:
    def use(names: Sequence[str], *conditions: str | None) -> _Use:
        read = [*names, *filter(None, map(stand_in, names)), register.income, register.weight or ""]
        return _Use({name.lower() for name in (*read, *taxed)}, conditions)

    taxed = [name for layer in study.tax for name in register_columns(layer)]
    for spec in _specs(study):
        if study.panel and spec.reads_panel(True):
            yield use([*spec.named(), *study.panel.named_columns()], study.panel.where, spec.where)
        else:
            yield use(spec.named(), spec.where)
    if study.panel and not any(spec.reads_panel(True) for spec in study.analyses):
        yield use(study.panel.named_columns(), study.panel.where)


def _left_out(rows: pl.DataFrame, condition: str, spoiled: Collection[str]) -> pl.Series:
    read = sql.columns_in(condition)
    if not _can_judge(condition, rows.columns):
        return pl.repeat(False, rows.height, eager=True)
    # A condition that is unknown for want of the failing value has not left the row out.
    return (~sql.holds(rows, condition)).fill_null(not any(name.lower() in spoiled for name in read))
