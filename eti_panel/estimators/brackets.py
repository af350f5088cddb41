"""Piecewise-linear tax schedules as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import overload

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints

_TIE = 1e-12


def reach(lower: Floats) -> Floats:
    """The least income that counts as at a threshold: an indexed income must not fall below it by rounding."""
    return lower - _TIE * np.abs(lower)


def beyond(lower: Floats) -> Floats:
    """The least income that counts as above a threshold."""
    return np.nextafter(lower + _TIE * np.abs(lower), np.inf)


@dataclass(frozen=True)
class Brackets:
    """`rate[j]` applies from `lower[j]`, which ascends; below `lower[0]` the rate is 0.

    `lump_sum[j]` is due, on top, from everyone strictly above `lower[j]`. All three have shape (brackets,).
    """

    lower: Floats
    rate: Floats
    lump_sum: Floats
    names: Mapping[str, float] = field(default_factory=dict)
    """The income at which each named bracket starts."""
    smooth: Bools | None = None
    """Where a rate rises gradually and is held as narrow steps: which thresholds are only such steps, and no kinks."""

    @property
    def at_lower(self) -> Floats:
        """The tax due at each threshold, without lump sums."""
        return np.concatenate([[0.0], np.cumsum(np.diff(self.lower) * self.rate[:-1])])

    def position(self, income: Floats) -> Ints:
        """How many thresholds each income has reached. At a threshold the upper bracket applies."""
        return np.searchsorted(reach(self.lower), income, side="right")

    def marginal(self, income: Floats) -> Floats:
        return np.concatenate([[0.0], self.rate])[self.position(income)]

    def due(self, income: Floats) -> Floats:
        lower, rate = np.concatenate([self.lower[:1], self.lower]), np.concatenate([[0.0], self.rate])
        at_lower = np.concatenate([[0.0], self.at_lower])
        j = self.position(income)
        due: Floats = at_lower[j] + rate[j] * (income - lower[j])
        if self.lump_sum.any():
            passed = np.searchsorted(beyond(self.lower), income, side="right")
            due += np.concatenate([[0.0], np.cumsum(self.lump_sum)])[passed]
        return due

    def __add__(self, other: "Brackets") -> "Brackets":
        """The schedule of two taxes on the same income."""
        lower = np.union1d(self.lower, other.lower)
        lump_sum = np.zeros(len(lower))
        for layer in (self, other):
            lump_sum[np.searchsorted(lower, layer.lower)] += layer.lump_sum
        return Brackets(lower, self.marginal(lower) + other.marginal(lower), lump_sum, {**other.names, **self.names})


@dataclass(frozen=True)
class BracketTable(Sequence[Brackets]):
    """Many schedules. Each array has shape (schedules, brackets), and the spare brackets start at infinity."""

    lower: Floats
    rate: Floats
    lump_sum: Floats
    smooth: Bools
    names: Mapping[str, Floats]
    """For each schedule, the income at which the named bracket starts; NaN where it has none."""

    @classmethod
    def of(cls, schedules: Sequence[Brackets]) -> "BracketTable":
        sizes = np.array([len(brackets.lower) for brackets in schedules], np.int64)
        used = np.arange(sizes.max(initial=1)) < sizes[:, None]
        table = np.zeros((4, *used.shape))
        table[0] = np.inf
        for row, brackets in enumerate(schedules):
            smooth = 0 * brackets.rate if brackets.smooth is None else brackets.smooth
            table[:, row, : sizes[row]] = brackets.lower, brackets.rate, brackets.lump_sum, smooth
        names = dict.fromkeys(name for brackets in schedules for name in brackets.names)
        starts = {name: np.array([brackets.names.get(name, np.nan) for brackets in schedules]) for name in names}
        return cls(table[0], table[1], table[2], table[3] > 0, starts)

    @classmethod
    def stacked(cls, tables: Sequence["BracketTable"]) -> "BracketTable":
        """The schedules of one table after those of the other."""
        if len(tables) < 2:
            return tables[0] if tables else cls.of([])
        width = max(table.lower.shape[1] for table in tables)

        def stack(field: str, padding: float) -> Floats:
            arrays = (getattr(table, field) for table in tables)
            return np.vstack([np.pad(a, ((0, 0), (0, width - a.shape[1])), constant_values=padding) for a in arrays])

        starts = {
            name: np.concatenate([table.names.get(name, np.full(len(table), np.nan)) for table in tables])
            for name in dict.fromkeys(name for table in tables for name in table.names)
        }
        return cls(stack("lower", np.inf), stack("rate", 0), stack("lump_sum", 0), stack("smooth", 0) > 0, starts)

    @classmethod
    def summed(cls, layers: Sequence["BracketTable"]) -> "BracketTable":
        """Row by row, from an income of 0. A threshold at which nothing changes is left out unless it has a name."""
        names = {name: starts for layer in reversed(layers) for name, starts in layer.names.items()}
        columns = [np.zeros((4, len(layers[0]), 1))]
        for layer in layers:
            changes = (np.abs(layer.rises) > _TIE) | (layer.lump_sum != 0)
            columns.append(np.array([np.maximum(layer.lower, 0), layer.rises, layer.lump_sum, changes & ~layer.smooth]))
        table = np.concatenate(columns, axis=2)
        table = np.take_along_axis(table, np.argsort(table[0], axis=1, kind="stable")[None], axis=2)
        table[1:] = np.cumsum(table[1:], axis=2)
        lower = table[0]
        last = np.column_stack([lower[:, 1:] > beyond(lower[:, :-1]), np.ones(len(lower), np.bool_)])
        lower, rate, lump_sums, kinks = _compacted(table, last & np.isfinite(lower))
        lump_sum, smooth = np.diff(lump_sums, prepend=0), np.diff(kinks, prepend=0) == 0
        kept = ~(np.abs(np.diff(rate, prepend=np.inf)) <= 1e-9) | (lump_sum != 0)
        for starts in names.values():
            kept |= lower == starts[:, None]
        table = _compacted(np.array([lower, np.round(rate, 12), lump_sum, smooth]), kept & np.isfinite(lower))
        table[3, :, 0] = 0
        return cls(table[0], table[1], table[2], table[3] > 0, names)

    @property
    def rises(self) -> Floats:
        """By how much the rate rises at each threshold."""
        return np.where(np.isfinite(self.lower), np.diff(self.rate, prepend=0), 0)

    def take(self, rows: Ints | slice) -> "BracketTable":
        names = {name: starts[rows] for name, starts in self.names.items()}
        return BracketTable(self.lower[rows], self.rate[rows], self.lump_sum[rows], self.smooth[rows], names)

    def __len__(self) -> int:
        return len(self.lower)

    @overload
    def __getitem__(self, row: int) -> Brackets: ...
    @overload
    def __getitem__(self, row: slice) -> "BracketTable": ...
    def __getitem__(self, row: int | slice) -> "Brackets | BracketTable":
        if isinstance(row, slice):
            return self.take(row)
        used = np.isfinite(self.lower[row])
        names = {name: float(starts[row]) for name, starts in self.names.items() if not np.isnan(starts[row])}
        lower, rate, lump_sum = (array[row][used] for array in (self.lower, self.rate, self.lump_sum))
        return Brackets(lower, rate, lump_sum, names, self.smooth[row][used])


def _compacted(table: Floats, kept: Bools) -> Floats:
    """The kept entries of each row, moved to its start. The first of the table's arrays holds the thresholds."""
    places = np.cumsum(kept, axis=1) - 1
    compact = np.zeros((len(table), len(kept), places.max(initial=0) + 1))
    compact[0] = np.inf
    compact[:, np.nonzero(kept)[0], places[kept]] = table[:, kept]
    return compact
