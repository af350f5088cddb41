"""A table or a view in a DuckDB file."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from eti_panel.engine import sql
from eti_panel.errors import DataError
from eti_panel.files.formats.raw import RawTable
from eti_panel.hints import quoted

_CONFIG: dict[str, Any] = {
    **sql.OFFLINE,
    # A view that read other files would have inputs that no fingerprint covers.
    "enable_external_access": False,
    "temp_directory": "",
    "memory_limit": "512MB",
    "threads": 1,
}


def open_database(path: Path, label: str, table: str | None) -> RawTable:
    with closing(_connect(path, label)) as database:
        tables = database.sql(sql.statement("list_tables")).fetchall()
    spelled = [(name if schema == "main" else f"{schema}.{name}") for schema, name, _ in tables]
    chosen = [entry for entry, name in zip(tables, spelled, strict=True) if not table or table.lower() == name.lower()]
    if len(chosen) != 1:
        fault = f"has no table '{table}'" if table else "does not hold just one table"
        raise DataError(f"{label} {fault}. Set `table` to one of: {quoted(spelled) or 'none'}.")
    schema, name, names = chosen[0]

    def read(positions: Sequence[int], rows: int) -> Iterator[pl.DataFrame]:
        columns = ", ".join(sql.identifier(names[position]) for position in positions)
        query = sql.statement("read_table", columns=columns, schema=sql.identifier(schema), table=sql.identifier(name))
        with closing(_connect(path, label)) as database:
            yield from map(pl.DataFrame, database.sql(query).to_arrow_reader(rows))

    return RawTable(names, read)


def _connect(path: Path, label: str) -> duckdb.DuckDBPyConnection:
    try:
        return duckdb.connect(path, read_only=True, config=_CONFIG)
    except (duckdb.IOException, duckdb.ConnectionException):
        raise DataError(
            f"{label} cannot be opened. Close other connections to it, and check that it is whole."
        ) from None
