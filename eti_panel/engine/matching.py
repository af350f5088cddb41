"""Find equal keys without sorting them. All but whole numbers are compared by hash, and each match is confirmed."""

import numpy as np
import polars as pl

from eti_panel.engine.frames import is_plain, stack, take
from eti_panel.estimators.arrays import Ints, Seeds

ODD = np.uint64(0x9E3779B97F4A7C15)
"""2^64 over the golden ratio. A product with it has well-spread top bits (Knuth's multiplicative hash)."""
_ROW = "__row"


def first_rows(keys: pl.DataFrame) -> Ints:
    """For each row, the first row with the same key. Null equals null."""
    rows, exact = _first_rows(_hashed(keys)), keys.width == 1 and _is_whole(keys.to_series())
    if exact or all(own.equals(theirs) for own, theirs in zip(keys, take(keys, rows), strict=True)):
        return rows
    first = pl.col(_ROW).first().over([pl.nth(i + 1) for i in range(keys.width)])
    return keys.with_row_index(_ROW).select(first).to_series().to_numpy().astype(np.int64)


def numbered(keys: pl.DataFrame) -> tuple[Ints, Ints]:
    """Each row's code, with keys numbered as they first appear; and the row at which each does."""
    rows = first_rows(keys)
    firsts = np.flatnonzero(rows == np.arange(len(rows)))
    codes = np.empty(len(rows), np.int64)
    codes[firsts] = np.arange(len(firsts))
    return codes.take(rows), firsts


def matching_rows(keys: pl.DataFrame, distinct: pl.DataFrame) -> pl.Series:
    """For each row of `keys`, the row of `distinct` with the same key, or null. `distinct` holds no null."""
    rows = first_rows(stack([distinct, keys]))[distinct.height :]
    unmatched = np.flatnonzero(rows >= distinct.height)
    return pl.Series(rows).scatter(unmatched, None) if len(unmatched) else pl.Series(rows)


def _is_whole(column: pl.Series) -> bool:
    return column.dtype.is_integer() and is_plain(column)


def _hashed(keys: pl.DataFrame) -> Seeds:
    """One column of whole numbers is its own hash."""
    state, *others = (
        own.to_numpy().astype(np.int64, copy=False).view(np.uint64) if _is_whole(own) else own.hash().to_numpy()
        for own in keys
    )
    for bits in others:
        state = state * ODD
        state ^= state >> np.uint64(32)
        state += bits
    return state


def _first_rows(keys: Seeds) -> Ints:
    """A hash table without probing: the first key to claim a slot owns it, and the others try again in a new table."""
    keys = keys * ODD
    bits = len(keys).bit_length() or 1
    slots = (keys >> np.uint64(64 - bits)).view(np.int64)
    table = np.empty(2**bits, np.int64)
    # Of several writes to a slot, the last stays.
    table[slots[::-1]] = np.arange(len(keys) - 1, -1, -1)
    rows = table.take(slots)
    if len(lost := np.flatnonzero(keys.take(rows) != keys)):
        again = keys.take(lost)
        rows[lost] = lost.take(_first_rows(again ^ (again >> np.uint64(32))))
    return rows
