"""Tables of levels, such as cells or clusters, whose sums add up over partitions."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize
from eti_panel.estimators.arrays import Floats, Ints

Key: TypeAlias = tuple[str, ...]
"""The columns whose combinations are the levels."""


def add_by(totals: Floats, codes: Ints, values: Floats) -> None:
    """Add `values` (series, rows) into `totals` (series, levels)."""
    for total, series in zip(totals, values, strict=True):
        if len(total) < len(codes):
            total += np.bincount(codes, series, len(total))
        else:
            np.add.at(total, codes, series)


def sums_by(codes: Ints, values: Floats, levels: int) -> Floats:
    totals = np.zeros((len(values), levels))
    add_by(totals, codes, values)
    return totals


def union(first: pl.DataFrame, second: pl.DataFrame) -> tuple[pl.DataFrame, Ints, Ints]:
    """The levels of both tables, and the place of each table's rows among them."""
    codes, levels = factorize(pl.concat([first, second], how="vertical_relaxed", rechunk=True), first.columns)
    return levels, codes[: first.height], codes[first.height :]


def locate(levels: pl.DataFrame, frame: pl.DataFrame) -> Ints:
    """The row of `levels` that each row of the frame belongs to, or -1."""
    codes, present = factorize(frame, levels.columns)
    both, known, wanted = union(levels, present)
    place = np.full(both.height, -1)
    place[known] = np.arange(levels.height)
    return place[wanted].take(codes)


@dataclass(frozen=True)
class Totals:
    levels: pl.DataFrame
    sums: Floats
    """With shape (series, levels)."""

    @classmethod
    def of(cls, frame: pl.DataFrame, key: Key, values: Floats) -> "Totals":
        codes, levels = factorize(frame, key)
        return cls(levels, sums_by(codes, values, levels.height))

    @property
    def size(self) -> int:
        return self.levels.height

    def __add__(self, other: "Totals") -> "Totals":
        levels, first, second = union(self.levels, other.levels)
        sums = sums_by(first, self.sums, levels.height)
        add_by(sums, second, other.sums)
        return Totals(levels, sums)

    def over(self, key: Key) -> "Totals":
        """The totals of coarser levels."""
        return Totals.of(self.levels, key, self.sums)
