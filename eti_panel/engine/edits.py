"""Columns and filters that a user adds to a register or a panel, as steps of the partitions' plans."""

import io
import json
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import INTERNAL, YEAR, Partition, find, public, resolve
from eti_panel.engine.plans import collect, finite
from eti_panel.engine.samples import Flow
from eti_panel.errors import DataError, StudyError


@dataclass(frozen=True, eq=False)
class Edit:
    """A new column `name`, or without a name a filter."""

    expression: pl.Expr | str
    name: str | None = None

    @classmethod
    def of(cls, expression: object, name: str | None, ids: Sequence[str], columns: Sequence[str]) -> "Edit":
        """Refuses what would depend on how people are cut into partitions, or change who a row is."""
        if isinstance(expression, bool | int | float):
            expression = pl.lit(expression)
        if not isinstance(expression, pl.Expr | str):
            raise StudyError(f"Give a Polars expression or SQL text, not a {type(expression).__name__}.")
        if isinstance(expression, pl.Expr):
            _require_one_person(expression, ids)
        edit = cls(expression, name and (find(name, columns) or name))
        for read in edit.inputs:
            if isinstance(expression, pl.Expr) and resolve(read, public(columns)) != read:
                raise StudyError(f"Polars tells letter case apart: write '{resolve(read, columns)}' for '{read}'.")
        if edit.name in (*ids, YEAR) or (name or "").startswith(INTERNAL):
            raise StudyError(f"'{name}' identifies a row or is reserved, so it cannot be a new column.")
        return edit

    @property
    def inputs(self) -> Sequence[str]:
        return (
            sql.columns_in(self.expression) if isinstance(self.expression, str) else self.expression.meta.root_names()
        )

    @property
    def is_row_wise(self) -> bool:
        return isinstance(self.expression, str) or _is_row_wise(self.expression)

    @property
    def text(self) -> str:
        return self.expression if isinstance(self.expression, str) else str(self.expression)

    def __call__(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        schema = rows.collect_schema()
        if isinstance(self.expression, str):
            value = sql.computed(self.expression, schema, condition=self.name is None)
        else:
            value = self.expression
        try:
            (dtype,) = rows.select(value).collect_schema().dtypes()
        except pl.exceptions.PolarsError as error:
            raise StudyError(f"`{self.text}` cannot be computed: {str(error).splitlines()[0]}") from None
        if self.name is not None:
            return rows.with_columns(_canonical(value, dtype, schema.get(self.name)).alias(self.name))
        if dtype != pl.Boolean:
            raise StudyError(f"`{self.text}` must be a condition that is true or false.")
        # Evaluated as a column, so that Polars does not move it ahead of an earlier filter.
        return rows.with_columns(value.alias(marker := f"{INTERNAL}kept")).filter(marker).drop(marker)


def new_columns(
    positional: Iterable[object], named: Mapping[str, object], ids: Sequence[str], columns: Sequence[str]
) -> list[Edit]:
    """The edits of one call of `with_columns`. Each sees the new columns before it."""
    given: list[tuple[str, object]] = []
    for expression in (
        item for entry in positional for item in (entry if isinstance(entry, list | tuple) else [entry])
    ):
        if not isinstance(expression, pl.Expr) or expression.meta.has_multiple_outputs():
            raise StudyError('Give each new column its name, as in with_columns(age="year - born").')
        given.append((expression.meta.output_name(), expression))
    edits: list[Edit] = []
    for name, value in [*given, *named.items()]:
        made = [edit.name or "" for edit in edits]
        edits.append(Edit.of(value, name, ids, [*columns, *made]))
        # Polars would read the old values and Stata the new ones, so either guess is wrong for somebody.
        if both := [read for read in edits[-1].inputs if find(read, made) and find(read, columns)]:
            raise StudyError(
                f"'{name}' reads '{both[0]}', which the same call replaces. For its new values, call with_columns "
                "again. For its old ones, copy it to another name first."
            )
    return edits


def new_filters(conditions: Iterable[object], ids: Sequence[str], columns: Sequence[str]) -> list[Edit]:
    """The edits of one call of `filter`."""
    edits = [Edit.of(condition, None, ids, columns) for condition in conditions]
    if late := [edit for edit in edits[1:] if not edit.is_row_wise]:
        raise StudyError(
            f"`{late[0].text}` sees a person's other rows, some of which an earlier condition drops. To see them all, "
            "put it first or join the conditions with &. To see those that are left, call filter again."
        )
    return edits


def extended(parts: Iterable[Partition], edits: Iterable[Edit]) -> tuple[Partition, ...]:
    """Reads no rows."""
    edits = list(edits)
    return tuple(reduce(Partition.then, edits, part) for part in parts)


def applied(part: Partition, edits: Sequence[Edit]) -> tuple[pl.DataFrame, Flow]:
    """The edited rows, and how many each filter leaves."""
    frame, flow = part.read(), Flow()
    for edit in edits:
        try:
            frame = collect(edit(frame.lazy()))
        except pl.exceptions.PolarsError:
            # Polars' own message quotes the values at fault.
            raise DataError(f"`{edit.text}` fails on some rows, for example in a strict cast.") from None
        flow = flow if edit.name else flow.then(f"where {edit.text}", frame.height)
    return frame, flow


def total_flow(before: Flow, flows: Iterable[Flow]) -> Flow:
    return Flow((*before.steps, *reduce(operator.add, flows).steps))


def _canonical(value: pl.Expr, dtype: pl.DataType, replaced: pl.DataType | None) -> pl.Expr:
    """In the types that every step expects. An amount stays a float when it is replaced."""
    if dtype.is_float() or dtype.is_decimal() or (dtype.is_integer() and replaced == pl.Float64):
        return finite(value.cast(pl.Float64))
    if dtype.is_nested() or dtype == pl.Object:
        raise StudyError(f"A column holds numbers, text, dates, or true and false; not {dtype}.")
    return (
        value.cast(pl.Int64)
        if dtype.is_integer()
        else value.cast(pl.String)
        if dtype in (pl.Categorical, pl.Enum)
        else value
    )


def _is_row_wise(expression: pl.Expr) -> bool:
    try:
        return expression.meta.is_literal(allow_aliasing=True) or expression.meta.is_row_separable()
    except pl.exceptions.PolarsError:
        raise StudyError(
            f"It cannot be told which rows `{expression}` sees. Write it without a Python function, or as SQL."
        ) from None


def _require_one_person(expression: pl.Expr, ids: Sequence[str]) -> None:
    if expression.meta.has_multiple_outputs():
        raise StudyError(f"`{expression}` stands for several columns. Give one expression for each.")
    if _is_row_wise(expression):
        return
    try:
        tree = _without_person_windows(json.loads(expression.meta.serialize(format="json")), ids)
        row_wise = _is_row_wise(pl.Expr.deserialize(io.StringIO(json.dumps(tree)), format="json"))
    except (pl.exceptions.PolarsError, ImportError):
        row_wise = False
    if not row_wise:
        raise StudyError(
            f"`{expression}` would depend on how people are cut into partitions, or on chance. An expression may see "
            f"one row, or one person's rows through .over({', '.join(map(repr, ids))})."
        )


def _without_person_windows(tree: Any, ids: Sequence[str]) -> Any:
    """The expression's tree with a plain column in place of each window that lies within a person."""
    if isinstance(tree, list):
        return [_without_person_windows(branch, ids) for branch in tree]
    if not isinstance(tree, dict):
        return tree
    window = tree.get("Over")
    if window and window["mapping"] == "GroupsToRows" and '"Random"' not in json.dumps(window):
        keys = window["partition_by"]
        if all({"Column": name} in keys for name in ids):
            # The other keys must be sound by themselves.
            return {"Function": {"input": _without_person_windows(keys, ids), "function": "AsStruct"}}
    return {key: _without_person_windows(branch, ids) for key, branch in tree.items()}
