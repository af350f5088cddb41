"""Limits far above real use. They turn a wrong file into a quick refusal, where it would exhaust the memory."""

from eti_panel.errors import DataError

LINE_BYTES = 4 * 2**20
COLUMNS = 100_000
TITLE_ROWS = 100
"""The header is among this many first rows that hold anything."""
SMALL_TABLE_ROWS = 5_000_000
"""For the tables that are held whole: schedules, price indexes, counts and layouts."""


def too_long(label: str) -> DataError:
    return DataError(f"{label} has more than {SMALL_TABLE_ROWS:,} rows, the limit for such a table.")
