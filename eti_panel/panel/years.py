"""Bring a person's values of another year into each row."""

from collections.abc import Iterable

import polars as pl

from eti_panel.engine.partitions import INTERNAL, PERSON, YEAR

_KEY = f"{INTERNAL}person_year"
_ROW = f"{INTERNAL}row"


def in_year(column: str, offset: int) -> str:
    """The plan's column with the value of `offset` years later."""
    return f"{INTERNAL}{offset:+} {column}" if offset else column


def is_seen(offset: int) -> pl.Expr:
    """Whether the person has a row `offset` years later."""
    return pl.col(in_year(_ROW, offset)).is_not_null()


def with_year(rows: pl.LazyFrame, offset: int, columns: Iterable[str], years: int) -> pl.LazyFrame:
    """With `in_year` of each column; null where the person has no such row. The register has so many `years`.

    The rows are sorted, so the wanted one is as far away as its year, or nearer if years are missing. Looking there
    costs an eighth of a self-join.
    """
    # Years have four digits, so no offset of fewer than 1,000 years reaches another person.
    rows, key = rows.with_columns((pl.col(PERSON) * 2**14 + pl.col(YEAR)).alias(_KEY)), pl.col(_KEY)
    sign, here = (1 if offset > 0 else -1), pl.int_range(pl.len(), dtype=pl.Int32)
    distances = [sign * steps for steps in range(1, min(abs(offset), years) + 1)]
    found = pl.coalesce(pl.when(key.shift(-ahead) == key + offset).then(pl.lit(ahead, pl.Int32)) for ahead in distances)
    rows = rows.with_columns((here + found).cast(pl.UInt32).alias(row := in_year(_ROW, offset))).drop(_KEY)
    return rows.with_columns(pl.col(name).gather(row).alias(in_year(name, offset)) for name in dict.fromkeys(columns))
