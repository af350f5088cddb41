"""Lazy plans over one partition. A step is a function from a `LazyFrame` to a `LazyFrame`."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import polars as pl

from eti_panel.errors import EtiError

Step: TypeAlias = Callable[[pl.LazyFrame], pl.LazyFrame]
_DENSE = 2**16


def collect(plan: pl.LazyFrame) -> pl.DataFrame:
    """In memory, which keeps the order of rows. A partition is small enough for that."""
    try:
        return plan.collect(engine="in-memory")
    except EtiError as error:
        # Polars appends the expression at fault, whose constants can be one person's values.
        error.args = (str(error).partition("\n\nThis error occurred")[0],)
        raise


def explained(plan: pl.LazyFrame) -> str:
    """As Polars prints it, the last step first, but without the steps that only drop columns, or the indentation."""
    lines = (line.strip() for line in plan.explain(engine="in-memory").splitlines())
    text = "\n".join(line for line in lines if not line.startswith("simple π"))
    return text.replace("WITH_COLUMNS:\n", "WITH_COLUMNS: ")


def names(rows: pl.LazyFrame) -> list[str]:
    return rows.collect_schema().names()


def checked(rows: pl.LazyFrame, check: Callable[[pl.DataFrame], object]) -> pl.LazyFrame:
    """The same rows, once `check` has seen them without raising."""

    def passed(frame: pl.DataFrame) -> pl.DataFrame:
        check(frame)
        return frame

    return rows.map_batches(passed)


def looked_up(key: pl.Expr, values: Mapping[int, float], dtype: type[pl.DataType] = pl.Float64) -> pl.Expr:
    """The value for each whole-number key, and null for a key that has none."""
    if min(values, default=0) < 0 or max(values, default=0) > _DENSE:
        return key.replace_strict(values, default=None, return_dtype=dtype)
    # Several times faster than the join behind `replace_strict`. The cast makes a negative key null.
    table = pl.Series([values.get(position) for position in range(max(values, default=0) + 1)], dtype=dtype)
    return pl.lit(table).gather(key.cast(pl.UInt32, strict=False), null_on_oob=True)


def finite(number: pl.Expr) -> pl.Expr:
    """Null in place of NaN and infinity. In Polars `NaN > 0` is true, so a NaN would pass conditions."""
    return pl.when(number.is_finite()).then(number)
