"""Run the statements in `sql/`, and users' SQL expressions, on one partition at a time."""

import json
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import duckdb
import polars as pl

from eti_panel.engine import dialects, resources, sql_errors
from eti_panel.engine.partitions import resolve
from eti_panel.errors import DataError, StudyError

OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
_connecting = threading.Lock()
_ROWS_HELD = 2**19


class FailingRowsError(DataError):
    """A sound expression cannot be computed for some rows."""


@cache
def _database() -> duckdb.DuckDBPyConnection:
    """It reads no file, spills nowhere and downloads nothing. Each query runs in the thread that asks it."""
    closed: dict[str, Any] = {
        "enable_external_access": False,
        "python_enable_replacements": False,
        "temp_directory": "",
    }
    # In DuckDB NaN is greater than every number, so the log of a negative one must fail, not pass a condition.
    strict: dict[str, Any] = {"ieee_floating_point_ops": False, "error_on_division_by_zero": False}
    return duckdb.connect(config={**OFFLINE, **closed, **strict, "threads": 1})


def _connection() -> duckdb.DuckDBPyConnection:
    """With tables of its own, since queries run side by side."""
    with _connecting:
        return _database().cursor()


def _texts(name: str, *parameters: str) -> list[str]:
    with _connection() as database:
        return [text for (text,) in database.execute(statement(name), parameters).fetchall()]


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def statement(name: str, **parts: str) -> str:
    """The text of `sql/NAME.sql`. Each part is a quoted identifier or a checked expression."""
    return resources.text("sql", f"{name}.sql").format(**parts)


def query(name: str, tables: Mapping[str, pl.DataFrame], **parts: str) -> pl.DataFrame:
    with _connection() as database:
        for table, frame in tables.items():
            database.register(table, _Stream(frame))
        return pl.DataFrame(database.sql(statement(name, **parts))).rechunk()


def listed(columns: Iterable[str], form: str = "{0}") -> str:
    """A part of a statement: each column, quoted, in `form`."""
    return ", ".join(form.format(identifier(name)) for name in columns)


class Totals:
    """Adds up the partitions' results of one statement: rows with the same `keys`, and sums in the other columns."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys = keys
        self._tables: list[pl.DataFrame] = []

    def add(self, table: pl.DataFrame) -> None:
        self._tables.append(table)
        # A query for each partition would cost more than the sums do.
        if sum(more.height for more in self._tables[1:]) > max(_ROWS_HELD, self._tables[0].height):
            self._tables = [self.total()]

    def total(self) -> pl.DataFrame:
        if len(self._tables) == 1:
            return self._tables[0]
        tables = pl.concat(self._tables)
        sums = listed((name for name in tables.columns if name not in self._keys), "sum({0}) AS {0}")
        return query("add_up", {"totals": tables}, keys=listed(self._keys), sums=sums).cast(tables.schema)


def add_up(tables: Iterable[pl.DataFrame], keys: Sequence[str]) -> pl.DataFrame:
    totals = Totals(keys)
    for table in tables:
        totals.add(table)
    return totals.total()


class _Stream:
    """Hands DuckDB the Arrow stream alone, which spares the import of PyArrow and a copy of every string."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = frame

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self.frame.__arrow_c_stream__(requested_schema)


@dataclass(init=False, repr=False, eq=False)
class Coded(str):
    """An expression as the user wrote it, which is what reports quote. What runs has codes in place of its labels."""

    runs_as: str


def _running(expression: str) -> str:
    return expression.runs_as if isinstance(expression, Coded) else expression


def syntax_tree(expression: str) -> dict[str, Any]:
    """Of a statement that selects the expression."""
    (text,) = _texts("parse_expression", f"SELECT {expression}\n")
    parsed: dict[str, Any] = json.loads(text)
    return parsed


def text_of(tree: Mapping[str, Any]) -> str:
    (text,) = _texts("write_expression", json.dumps(tree))
    return text.removeprefix("SELECT ")


@cache
def columns_in(expression: str) -> tuple[str, ...]:
    """The columns that an expression reads. Refuses one whose value could depend on other rows or on chance."""
    parsed = syntax_tree(expression)
    if parsed["error"] or dialects.is_foreign(expression):
        cause = dialects.advice(expression) or f" {parsed.get('error_message', 'Check its operators').rstrip('.')}."
        raise StudyError(f"`{expression}` is not a SQL expression.{cause[:2].upper()}{cause[2:]}")
    node = parsed["statements"][0]["node"]
    clauses = ("modifiers", "where_clause", "group_expressions", "having", "qualify", "sample")
    if (
        len(parsed["statements"]) != 1
        or len(node.get("select_list", ())) != 1
        or node["select_list"][0]["alias"]
        or node["from_table"]["type"] != "EMPTY"
        or any(node[clause] for clause in clauses)
    ):
        raise StudyError(f"`{expression}` must be one SQL expression. Put a name with spaces in double quotes.")
    names = []
    for item in nodes(node["select_list"]):
        if item["class"] in ("WINDOW", "SUBQUERY", "STAR", "POSITIONAL_REFERENCE") or (
            item["class"] == "FUNCTION" and not item["is_operator"] and item["function_name"] in _not_row_wise()
        ):
            raise StudyError(
                f"`{expression}` must depend on one row alone: no aggregates, windows, subqueries or random numbers."
                + dialects.advice(expression)
            )
        if item["class"] == "COLUMN_REF":
            names.append(".".join(item["column_names"]))
    return tuple(dict.fromkeys(names))


@cache
def amounts_in(expression: str) -> tuple[str, ...]:
    """The columns that an expression computes with, and does not merely test."""

    def columns(tree: object) -> Iterator[str]:
        if isinstance(tree, dict) and tree.get("class") == "COLUMN_REF":
            yield ".".join(tree["column_names"])
        elif isinstance(tree, dict) and not str(tree.get("type")).startswith(("COMPARE_", "OPERATOR_IS_")):
            yield from columns([branch for key, branch in tree.items() if key != "when_expr"])
        elif isinstance(tree, list):
            yield from (name for branch in tree for name in columns(branch))

    return tuple(columns(syntax_tree(expression)))


def nodes(tree: object) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        if "class" in tree:
            yield tree
        tree = list(tree.values())
    if isinstance(tree, list):
        for branch in tree:
            yield from nodes(branch)


@cache
def _not_row_wise() -> frozenset[str]:
    return frozenset(_texts("functions_across_rows"))


def evaluate(frame: pl.DataFrame, expression: str) -> pl.Series:
    """The expression's value for each row. Whole numbers are Int64, and a number that is not finite is null."""
    wanted = {name.lower() for name in columns_in(expression)}
    inputs = {column.name.lower(): column for column in frame if column.name.lower() in wanted}
    rows = pl.DataFrame(list(inputs.values()) or [pl.zeros(frame.height, pl.Int8, eager=True)])
    try:
        values = query("evaluate", {"rows": rows}, expression=_running(expression)).to_series()
    except (duckdb.BinderException, duckdb.CatalogException, duckdb.ParserException) as error:
        is_operator = any(sign in str(error).splitlines()[0].rstrip("!") for sign in ("&", "|", "!", "'~("))
        cause = dialects.advice(expression) if is_operator else ""
        cause = cause or sql_errors.cause(str(error)) + sql_errors.types(inputs.values())
        raise StudyError(f"`{expression}` cannot be computed.{cause}") from None
    except (duckdb.DataError, duckdb.InvalidInputException, pl.exceptions.ComputeError):
        # DuckDB's own message quotes the value at fault.
        raise FailingRowsError(
            f"`{expression}` fails on some rows: text compared with a number, the log of zero, or an overflow."
            f"{sql_errors.types(inputs.values())} Wrap it in try(...) to make those rows missing."
        ) from None
    return canonical(values)


def where_possible(frame: pl.DataFrame, expression: str) -> tuple[pl.Series, pl.Series]:
    """The expression's values, with null in the rows on which it fails, and which rows those are."""
    text = _running(expression)
    return evaluate(frame, f"try({text}\n)"), evaluate(frame, f"try(({text}\n) IS NULL) IS NULL")


def canonical(values: pl.Series) -> pl.Series:
    """In the types that every step expects."""
    if values.dtype in (pl.Categorical, pl.Enum):
        return values.cast(pl.String)
    if values.dtype.is_integer():
        return values.cast(pl.Int64)
    if values.dtype.is_numeric():
        values = values.cast(pl.Float64)
        finite = values.is_finite()
        return values if finite.all() else values.set(~finite.fill_null(True), None)
    return values


def holds(frame: pl.DataFrame, condition: str) -> pl.Series:
    """Whether the condition is true of each row; null where it meets a missing value."""
    try:
        values = evaluate(frame, condition)
    except FailingRowsError:
        # In `wage > 0 and ln(wage) > 2`, the rows that one part leaves out need not get through the other.
        if not (left_out := _left_out(frame, condition)).any():
            raise
        rest = evaluate(frame.filter(~left_out), condition)
        values = pl.repeat(False, frame.height, eager=True).scatter((~left_out).arg_true(), rest)
    if values.dtype != pl.Boolean:
        raise StudyError(f"`{condition}` must be a condition that is true or false, such as `age >= 25`.")
    return values


def _left_out(frame: pl.DataFrame, condition: str) -> pl.Series:
    """The rows for which one of the parts that `and` joins is known not to be true."""
    tree = syntax_tree(_running(condition))
    selected = tree["statements"][0]["node"]["select_list"]
    left_out = pl.repeat(False, frame.height, eager=True)
    parts = selected[:]
    while parts:
        if (part := parts.pop())["type"] == "CONJUNCTION_AND":
            parts += part["children"]
        else:
            selected[0] = part
            left_out |= evaluate(frame, f"coalesce(try(({text_of(tree)}) IS NOT TRUE), false)")
    return left_out


def computed(expression: str, schema: pl.Schema, condition: bool = False) -> pl.Expr:
    """The expression as one batch function in a plan whose columns are `schema`."""
    inputs = [resolve(name, schema.names()) for name in columns_in(expression)] or schema.names()[:1]
    compute = partial(_on_batch, holds if condition else evaluate, expression, tuple(dict.fromkeys(inputs)))
    dtype = compute([pl.Series(dtype=schema[name]) for name in dict.fromkeys(inputs)]).dtype
    return pl.map_batches(list(dict.fromkeys(inputs)), compute, return_dtype=dtype)


def _on_batch(
    compute: Callable[[pl.DataFrame, str], pl.Series], expression: str, names: Sequence[str], batch: Sequence[pl.Series]
) -> pl.Series:
    return compute(pl.DataFrame(dict(zip(names, batch, strict=True))), expression)


def with_computed(rows: pl.LazyFrame, name: str, expression: str) -> pl.LazyFrame:
    """With one more column, or with a new value for one that it has."""
    return rows.with_columns(computed(expression, rows.collect_schema()).alias(name))
