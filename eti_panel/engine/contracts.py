"""Enforce the table contracts in `schemas/` with pandera, without letting a value into a message."""

import tomllib
from collections.abc import Mapping
from functools import cache
from typing import Any

import polars as pl

from eti_panel.engine import resources
from eti_panel.errors import DataError
from eti_panel.hints import counted

_TYPES = {"integer": pl.Int64, "number": pl.Float64}


@cache
def contract(name: str) -> dict[str, dict[str, Any]]:
    columns: dict[str, dict[str, Any]] = tomllib.loads(resources.text("schemas", f"{name}.toml"))
    return columns


def enforce(name: str, frame: pl.DataFrame, what: str, roles: Mapping[str, str] | None = None) -> None:
    """Check an eager frame against `schemas/NAME.toml`; pandera skips the values of a lazy one.

    `what` names the table in the message. `roles` gives the user's name for a column of the contract.
    """
    import pandera.errors
    import pandera.polars as pa

    named = {role: (roles or {}).get(role, role) for role in contract(name)}
    present = {role: column for role, column in named.items() if column in frame.columns}
    rules = {
        role: pa.Column(
            _TYPES.get(rule.get("type", "")),
            [getattr(pa.Check, check)(bound) for check, bound in rule.get("checks", {}).items()],
            nullable=rule.get("nullable", False),
            required=rule.get("required", True),
        )
        for role, rule in contract(name).items()
    }
    table = pl.DataFrame([frame.get_column(column).alias(role) for role, column in present.items()])
    try:
        pa.DataFrameSchema(rules).validate(table, lazy=True)
    except pandera.errors.SchemaErrors as errors:
        cases = errors.failure_cases
        role = cases["column"][0] or cases["failure_case"][0]
        rows = cases.filter(pl.col("column") == role)["index"].drop_nulls().n_unique()
        extent = f" At least {counted(rows, 'row')} {'breaks' if rows == 1 else 'break'} this." if rows else ""
        fault = f"{what}: '{named[role]}' must be {contract(name)[role]['must_be']}.{extent}"
    else:
        return
    # Raised outside the handler, so that pandera's error and its rows are not attached as context.
    raise DataError(fault)
