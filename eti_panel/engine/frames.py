"""Move rows one column at a time.

Polars hands an operation on a whole frame to its thread pool. Tasks already fill the cores, so that only adds waiting.
"""

from collections.abc import Iterable, Sequence

import polars as pl

from eti_panel.engine.widths import widened
from eti_panel.estimators.arrays import Bools, Ints


def is_plain(column: pl.Series) -> bool:
    """Whether NumPy can hold the column as it is."""
    return (column.dtype.is_integer() or column.dtype.is_float()) and not column.has_nulls()


def pick(frame: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    """Unlike `select`, it takes no name for a pattern."""
    return pl.DataFrame([frame.get_column(name) for name in names])


def take(frame: pl.DataFrame, rows: Ints) -> pl.DataFrame:
    # In Polars' own index type, which it would otherwise convert to for each column.
    index = pl.Series(rows).cast(pl.get_index_type(), wrap_numerical=True)
    return pl.DataFrame([own[index] for own in frame])


def keep(frame: pl.DataFrame, kept: Bools) -> pl.DataFrame:
    """Several times faster than `take`."""
    mask = pl.Series(kept)
    return pl.DataFrame([own.filter(mask).rechunk() for own in frame])


def stack(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The frames have the same columns, of the same types but for their width."""
    return pl.DataFrame([_stack(columns) for columns in zip(*frames, strict=True)])


def _stack(columns: Sequence[pl.Series]) -> pl.Series:
    alike = all(own.dtype == columns[0].dtype for own in columns)
    return pl.concat(columns if alike else map(widened, columns), rechunk=True)
