"""Numbers are Int64 or Float64. At rest and in transit, a column takes the narrowest type that holds it exactly."""

from typing import cast

import numpy as np
import polars as pl

_INTEGERS = {pl.Int8(): 2**7, pl.Int16(): 2**15, pl.Int32(): 2**31}
_WIDER: dict[pl.DataType, pl.DataType] = {**dict.fromkeys(_INTEGERS, pl.Int64()), pl.Float32(): pl.Float64()}
_GLANCE = 16


def wide_type(dtype: pl.DataType) -> pl.DataType:
    return _WIDER.get(dtype, dtype)


def widened(column: pl.Series) -> pl.Series:
    """Arithmetic on a narrow column would wrap around or round."""
    return column.cast(wide) if (wide := _WIDER.get(column.dtype)) else column


def wide_frame(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([widened(column) for column in frame])


def narrowed(column: pl.Series) -> pl.Series:
    """In one chunk."""
    if column.dtype == pl.Int64 and column.count():
        reach = max(-cast(int, column.min()), cast(int, column.max()) + 1)
        fitting = (dtype for dtype, limit in _INTEGERS.items() if reach <= limit)
        column = column.cast(next(fitting, column.dtype), wrap_numerical=True)
    # The first values rule out most columns of fractions.
    elif column.dtype == pl.Float64 and _single(column.head(_GLANCE)) is not None:
        column = column if (single := _single(column)) is None else single
    return column.rechunk()


def _single(column: pl.Series) -> pl.Series | None:
    single = column.cast(pl.Float32, wrap_numerical=True).rechunk()
    return single if np.array_equal(single.to_numpy(), column.to_numpy(), equal_nan=column.has_nulls()) else None
