"""Small integer codes for groups of rows, and random draws that belong to a person."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Bools, Floats, Ints, Seeds

GroupKey: TypeAlias = tuple[Any, ...]
Array = TypeVar("Array", Floats, Ints)
_DENSE = 2**20
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def factorize(frame: pl.DataFrame, columns: Sequence[str]) -> tuple[Ints, pl.DataFrame]:
    """Each row's code, and the table of levels that the codes index. Null is a level; the order is arbitrary."""
    codes, size = np.zeros(frame.height, np.int64), 1
    if not columns:
        return codes, pl.DataFrame()
    for position, name in enumerate(columns):
        own, count = _codes(frame.get_column(name))
        if position == 0:
            codes, size = own, count
        else:
            codes, size = codes * count, size * count
            codes += own
        if size > _DENSE:
            distinct, codes = np.unique(codes, return_inverse=True)
            size = len(distinct)
    example = np.full(size, -1)
    example[codes] = np.arange(frame.height)
    used = example >= 0
    if not used.all():
        codes = (np.cumsum(used) - 1)[codes]
    return codes, pl.DataFrame([frame.get_column(name)[example[used]] for name in columns])


def _codes(column: pl.Series) -> tuple[Ints, int]:
    if column.is_empty():
        return np.zeros(0, np.int64), 0
    if not column.has_nulls() and (column.dtype.is_numeric() or column.dtype == pl.Boolean):
        values = column.to_numpy()
        low, high = values.min(), values.max()
        if float(high) - float(low) < _DENSE and abs(float(high)) < 2**53:
            whole = values.astype(np.int64, copy=False)
            if values.dtype.kind != "f" or np.array_equal(whole, values):
                return whole - int(low), int(high) - int(low) + 1
    if column.dtype == pl.String:
        levels = column.drop_nulls().unique()
        codes = column.cast(pl.Enum(levels)).to_physical().cast(pl.Int64).fill_null(len(levels))
        return codes.to_numpy(), len(levels) + 1
    ranks = column.rank("dense").cast(pl.Int64).fill_null(0).to_numpy()
    return ranks, int(ranks.max()) + 1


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


def ascending(values: Array) -> Array:
    """Sorted by Polars: NumPy's own sort is three times slower on AMD processors with AVX-512."""
    # Floats that are not negative have the order of their bits, and integers sort in half the time.
    keys = values.view(np.int64) if len(values) and values.view(np.int64).min() >= 0 else values
    return cast(Array, pl.Series(keys).sort().to_numpy().view(values.dtype))


def mix(values: Seeds) -> Seeds:
    """The SplitMix64 finalizer (Steele, Lea and Flood 2014): a bijection that scrambles all 64 bits."""
    values = values + _GOLDEN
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
    bits = mix(start[:, None] + _GOLDEN * np.arange(draws, dtype=np.uint64))
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52
