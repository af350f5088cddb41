"""Binned means. Each partition reduces its own pairs, and `sql/binned_means.sql` takes the means across them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eti_panel.engine import sql
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.methods.iv.sample import Block

BINS = 21
"""Each is a quarter of a standard deviation wide. The middle one holds the mean, and the outer two are open."""
_PIECES_HELD = 32


@dataclass(frozen=True)
class Binned:
    pieces: tuple[pl.DataFrame, ...]
    """Rows for the statement, from one or more partitions each."""

    def __add__(self, other: "Binned") -> "Binned":
        both = Binned((*self.pieces, *other.pieces))
        return both if len(both.pieces) < _PIECES_HELD else Binned((both.means(),))

    def means(self) -> pl.DataFrame:
        """`bin`, counted from 1, then the values, `persons`, `weight` and `largest`."""
        return sql.query("binned_means", {"pairs": pl.concat(self.pieces)})


class BinSums:
    """One partition's sums, block by block."""

    def __init__(self, names: Sequence[str], size: int) -> None:
        self._names, self._size = names, size
        self._persons, self._weight, self._largest = np.zeros(size, np.int64), np.zeros(size), np.zeros(size)
        self._sums = np.zeros((len(names), size))

    def add(self, block: Block, bins: Ints, values: Sequence[Floats], yearly: bool = False) -> None:
        """A person has at most one row in each `yearly` bin."""
        self._weight += np.bincount(bins, block.weights, self._size)
        for total, series in zip(self._sums, values, strict=True):
            total += np.bincount(bins, block.weights * series, self._size)
        np.maximum.at(self._largest, bins, block.weights if yearly else block.whole_person_weight)
        self._persons += (
            np.bincount(bins, minlength=self._size) if yearly else rows_and_persons(block, bins, self._size)[1]
        )

    def reduced(self) -> Binned:
        used = np.flatnonzero(self._persons)
        means = dict(zip(self._names, self._sums[:, used] / self._weight[used], strict=True))
        sizes = {"persons": self._persons[used], "weight": self._weight[used], "largest": self._largest[used]}
        return Binned((pl.DataFrame({"bin": used + 1, **means, **sizes}),))


def rows_and_persons(block: Block, bins: NDArray[np.integer], size: int) -> tuple[Ints, Ints]:
    """In each bin. A person's rows are few and adjacent, so nothing is sorted."""
    key = bins.astype(np.min_scalar_type(2 * size))
    repeated = np.zeros(len(key), np.bool_)
    for distance, same in enumerate(block.same_person, start=1):
        repeated[distance:] |= (key[distance:] == key[:-distance]) & same
    firsts, repeats = np.bincount(2 * key + repeated, minlength=2 * size).reshape(size, 2).T
    return firsts + repeats, firsts


def standard_bins(values: Floats, mean: float, deviation: float) -> Ints:
    bins = values - mean
    bins /= deviation / 4
    bins += BINS / 2
    return bins.clip(0, BINS - 1, out=bins).astype(np.int64)
