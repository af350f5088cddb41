"""Enforce the table contracts in `schemas/` with pandera, without letting a value into a message."""

import math
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, TypeAlias

import polars as pl

from eti_panel.engine import resources
from eti_panel.engine.partitions import Partition
from eti_panel.engine.widths import wide_frame, wide_type
from eti_panel.errors import DataError
from eti_panel.hints import counted

_TYPES = {"integer": pl.Int64, "number": pl.Float64}
_RANGE_CHECKS = {"gt", "ge", "lt", "le"}
Hull: TypeAlias = tuple[tuple[str, pl.DataType, tuple[Any, ...]], ...]


@cache
def contract(name: str) -> dict[str, dict[str, Any]]:
    columns: dict[str, dict[str, Any]] = tomllib.loads(resources.text("schemas", f"{name}.toml"))
    return columns


@dataclass(frozen=True)
class Terms:
    """`schemas/NAME.toml` as it applies to one table."""

    name: str
    what: str
    """Names the table in the message."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """The user's name for a column of the contract."""

    def hull(self, frame: pl.DataFrame) -> Hull | None:
        """A few values that pass the checks only if all the frame's do. Needs no pandera, so a worker can take it."""
        return _hull(self.name, self._table(frame))

    def enforce(self, tables: Iterable[tuple[Hull | None, Partition | pl.DataFrame]]) -> None:
        """Partitions share their hull, so pandera, which takes 50 ms on each, sees their rows only when it fails."""
        for hull, rows in tables:
            if hull is None or not _passes(self.name, hull):
                self._enforce_on_rows(rows.read_narrow() if isinstance(rows, Partition) else rows)

    def _enforce_on_rows(self, frame: pl.DataFrame) -> None:
        table = wide_frame(self._table(frame))
        if (fault := _first_fault(self.name, table)) is not None:
            role, rows = fault
            extent = f" At least {counted(rows, 'row')} {'breaks' if rows == 1 else 'break'} this." if rows else ""
            must_be = contract(self.name)[role]["must_be"]
            raise DataError(f"{self.what}: '{self.roles.get(role, role)}' must be {must_be}.{extent}")

    def _table(self, frame: pl.DataFrame) -> pl.DataFrame:
        named = {role: self.roles.get(role, role) for role in contract(self.name)}
        return pl.DataFrame([frame.get_column(name).alias(role) for role, name in named.items() if name in frame])


def enforce(name: str, frame: pl.DataFrame, what: str, roles: Mapping[str, str] | None = None) -> None:
    """Check an eager frame against `schemas/NAME.toml`; pandera skips the values of a lazy one."""
    terms = Terms(name, what, roles or {})
    terms.enforce([(terms.hull(frame), frame)])


def load_pandera() -> None:
    """It is slow to import, and loads the rest of itself at its first check."""
    _first_fault("prices", pl.DataFrame({"year": [2000], "index": [1.0]}))


def _hull(name: str, table: pl.DataFrame) -> Hull | None:
    hull = []
    for column in table:
        dtype = wide_type(column.dtype)
        if dtype not in _TYPES.values() or set(contract(name)[column.name].get("checks", ())) - _RANGE_CHECKS:
            return None
        values = (column.drop_nulls() if column.has_nulls() else column).to_numpy()
        if not len(values) or not math.isfinite((low := values.min().item()) + (high := values.max().item())):
            return None
        if column.dtype.is_float():
            low, high = -_round_up(-low), _round_up(high)
        hull.append((column.name, dtype, (low, high, None if column.has_nulls() else high)))
    return tuple(hull)


def _round_up(value: float) -> float:
    """To a power of 256, or its negative."""
    if value == 0 or not 1e-200 < abs(value) < 1e200:
        return value
    power = math.frexp(value)[1]
    return math.ldexp(1, -(-power // 8) * 8) if value > 0 else -math.ldexp(1, (power - 1) // 8 * 8)


@lru_cache(maxsize=256)
def _passes(name: str, hull: Hull) -> bool:
    return _first_fault(name, pl.DataFrame([pl.Series(role, values, dtype) for role, dtype, values in hull])) is None


def _first_fault(name: str, table: pl.DataFrame) -> tuple[str, int] | None:
    """A column that breaks the contract, and in how many rows. pandera's own error would show the rows."""
    import pandera.errors
    import pandera.polars as pa

    rules = {
        role: pa.Column(
            _TYPES.get(rule.get("type", "")),
            [getattr(pa.Check, check)(bound) for check, bound in rule.get("checks", {}).items()],
            nullable=rule.get("nullable", False),
            required=rule.get("required", True),
        )
        for role, rule in contract(name).items()
    }
    try:
        pa.DataFrameSchema(rules).validate(table, lazy=True)
    except pandera.errors.SchemaErrors as errors:
        cases = errors.failure_cases
        role = cases["column"][0] if cases["column"][0] in rules else cases["failure_case"][0]
        return role, cases.filter(pl.col("column") == role)["index"].drop_nulls().n_unique()
    return None
