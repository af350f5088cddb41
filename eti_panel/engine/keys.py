"""Small integer codes for groups of rows, and random draws that belong to a person."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eti_panel.engine.plans import collect
from eti_panel.estimators.arrays import Bools, Floats, Ints, Seeds

GroupKey: TypeAlias = tuple[Any, ...]
ODD = np.uint64(0x9E3779B97F4A7C15)
"""2^64 over the golden ratio. A product with it has well-spread top bits (Knuth's multiplicative hash)."""
_CODE = "__code"
_DENSE = 2**20
_GLANCE = 2**14


def factorize(frame: pl.DataFrame, columns: Sequence[str]) -> tuple[Ints, pl.DataFrame]:
    """Each row's code, and the table of levels that the codes index. Null is a level; the order is arbitrary."""
    if not columns:
        return np.zeros(frame.height, np.int64), pl.DataFrame()
    keys = pl.DataFrame([frame.get_column(name) for name in columns])
    if (dense := _on_grid(keys)) is not None:
        return dense
    levels = keys.unique(maintain_order=True)
    coded = keys.lazy().join(levels.lazy().with_row_index(_CODE), keys.columns, nulls_equal=True, maintain_order="left")
    return collect(coded.select(pl.col(_CODE).cast(pl.Int64))).to_series().to_numpy(writable=True), levels


def _on_grid(keys: pl.DataFrame) -> tuple[Ints, pl.DataFrame] | None:
    """Whole numbers in short ranges need no hashing: a key is a point on their grid."""
    columns, lows, spans = [], [], []
    for column in keys:
        if column.is_empty() or column.has_nulls() or not (column.dtype.is_numeric() or column.dtype == pl.Boolean):
            return None
        values = column.to_numpy()
        low, high = float(values.min()), float(values.max())
        if not (-(2**31) < low <= high < 2**31 and high - low < _DENSE):
            return None
        if column.dtype.is_float() and not np.array_equal(np.rint(values), values):
            return None
        columns.append(values.astype(np.int32) if column.dtype.is_float() else values)
        lows.append(int(low))
        spans.append(int(high - low) + 1)
    if (size := prod(spans)) > _DENSE:
        return None
    # Unsigned sums may wrap around on the way, since the point that they arrive at fits.
    points: NDArray[Any] = columns[0].astype(np.uint16 if size < 2**16 else np.uint32)
    corner = lows[0]
    for values, least, span in zip(columns[1:], lows[1:], spans[1:], strict=True):
        points *= span
        points += values.astype(points.dtype)
        corner = corner * span + least
    points -= corner % (np.iinfo(points.dtype).max + 1)
    codes = points.astype(np.int64)
    # The first rows often show that every point is in use.
    if not (used := np.bincount(codes[:_GLANCE], minlength=size) > 0).all():
        used = np.bincount(codes, minlength=size) > 0
    places = zip(keys, np.unravel_index(np.flatnonzero(used), spans), lows, strict=True)
    levels = pl.DataFrame([pl.Series(key.name, steps + low).cast(key.dtype) for key, steps, low in places])
    return (codes if levels.height == size else (np.cumsum(used) - 1).take(codes)), levels


def split(frame: pl.DataFrame, by: Sequence[str]) -> Iterator[tuple[GroupKey, pl.DataFrame]]:
    """The rows of each group, in their order. Without `by` there is one group, with the key `()`."""
    if by:
        yield from frame.partition_by(list(by), as_dict=True, maintain_order=True).items()
    else:
        yield (), frame


def starts(values: Ints) -> Bools:
    """Whether each value differs from the one before it."""
    first = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def mix(values: Seeds) -> Seeds:
    """The SplitMix64 finalizer (Steele, Lea and Flood 2014): a bijection that scrambles all 64 bits."""
    values = values + ODD
    shifted = values >> np.uint64(30)
    values ^= shifted
    values *= np.uint64(0xBF58476D1CE4E5B9)
    values ^= np.right_shift(values, np.uint64(27), out=shifted)
    values *= np.uint64(0x94D049BB133111EB)
    values ^= np.right_shift(values, np.uint64(31), out=shifted)
    return values


def uniforms(person_seeds: Seeds, seed: int, draws: int = 1) -> Floats:
    """Uniform draws inside (0, 1) with shape (people, draws), fixed by each person's `SEED` and by `seed`."""
    start = mix(person_seeds ^ mix(np.array([seed], np.uint64)))
    bits = mix(start[:, None] + ODD * np.arange(draws, dtype=np.uint64))
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52
