"""Enforce the table contracts in `schemas/` with pandera, without letting a value into a message."""

import threading
import tomllib
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import polars as pl

from eti_panel.engine import resources
from eti_panel.errors import DataError
from eti_panel.hints import counted

if TYPE_CHECKING:
    from pandera.polars import DataFrameSchema

_TYPES = {"integer": pl.Int64, "number": pl.Float64}
_alone = threading.Lock()
"""pandera sets itself up at its first check, and keeps its settings in one place for all threads."""


@cache
def contract(name: str) -> dict[str, dict[str, Any]]:
    columns: dict[str, dict[str, Any]] = tomllib.loads(resources.text("schemas", f"{name}.toml"))
    return columns


def enforce(name: str, frame: pl.DataFrame, what: str, roles: Mapping[str, str] | None = None) -> None:
    """Check an eager frame against `schemas/NAME.toml`; pandera skips the values of a lazy one.

    `what` names the table in the message, and `roles` has the user's name for a column of the contract.
    """
    named = {role: (roles or {}).get(role, role) for role in contract(name)}
    table = pl.DataFrame([frame.get_column(column).alias(role) for role, column in named.items() if column in frame])
    with _alone:
        fault = _first_fault(name, table)
    if fault is not None:
        role, rows = fault
        extent = f" At least {counted(rows, 'row')} {'breaks' if rows == 1 else 'break'} this." if rows else ""
        raise DataError(f"{what}: '{named[role]}' must be {contract(name)[role]['must_be']}.{extent}")


def load() -> None:
    """pandera takes a second to load, which a run can spend while it reads its files."""
    enforce("prices", pl.DataFrame({"year": [2000], "index": [1.0]}), "")


@cache
def _schema(name: str) -> "DataFrameSchema":
    """pandera runs a query for each check, so the values of all columns are one check."""
    import pandera.polars as pa

    def sound(data: pa.PolarsData) -> pl.LazyFrame:
        rules = _rules(name, data.lazyframe.collect_schema())
        return data.lazyframe.select(pl.all_horizontal(True, *(rule.all() for rule in rules.values())))

    columns = {
        role: pa.Column(_TYPES.get(rule.get("type", "")), nullable=True, required=rule.get("required", True))
        for role, rule in contract(name).items()
    }
    return pa.DataFrameSchema(columns, pa.Check(sound))


def _rules(name: str, schema: pl.Schema) -> dict[str, pl.Expr]:
    """For each column that has its type: whether a row's value is sound."""
    rules = {}
    for role, rule in contract(name).items():
        if role in schema and schema[role] == _TYPES.get(rule.get("type", ""), schema[role]):
            value = pl.col(role)
            bounds = [getattr(value, check)(bound) for check, bound in rule.get("checks", {}).items()]
            # To Polars NaN is above every number.
            bounds += [value.is_not_nan()] if schema[role].is_float() else []
            sound = pl.all_horizontal(bounds) if bounds else pl.when(value.is_not_null()).then(True)
            rules[role] = sound.fill_null(rule.get("nullable", False))
    return rules


def _first_fault(name: str, table: pl.DataFrame) -> tuple[str, int] | None:
    """A column that breaks the contract, and in how many rows. pandera's own error would show the rows."""
    from pandera.errors import SchemaErrors

    try:
        _schema(name).validate(table, lazy=True)
    except SchemaErrors:
        rules = _rules(name, table.schema)
        for role, rule in contract(name).items():
            if role not in rules and (role in table or rule.get("required", True)):
                return role, 0
            if role in rules and (rows := table.select((~rules[role]).sum()).item()):
                return role, rows
    return None
