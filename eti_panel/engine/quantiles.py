"""Exact quantiles over all partitions, without holding or sorting the values.

A histogram finds the bin that holds each wanted rank, and the next pass opens it: as a finer histogram while it is
full, and as its values once they are few. That takes two to four passes.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from eti_panel.engine.partitions import Partition
from eti_panel.engine.sums import add_into
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints

Key = TypeVar("Key", bound=Hashable)
Values: TypeAlias = Callable[[Partition], Mapping[Key, Floats]]
_BINS = 2**14
_FEW = 2**13
_LARGEST = 2**63 - 1


@dataclass(frozen=True)
class _Range:
    """Of ordinals, with both ends. `before` values lie under it and `count` in it, where that is known."""

    low: int = -_LARGEST - 1
    high: int = _LARGEST
    before: int = 0
    count: int = _LARGEST


@dataclass(frozen=True)
class _Histogram:
    """Bin i counts the ordinals that are `start + i` without their last `shift` bits."""

    shift: int
    start: int
    counts: Ints

    @classmethod
    def of(cls, ordinals: Ints) -> "_Histogram":
        shift = _shift(low := int(ordinals.min()), int(ordinals.max()))
        bins = ordinals >> shift
        bins -= low >> shift
        return cls(shift, low >> shift, np.bincount(bins))

    def __add__(self, other: "_Histogram") -> "_Histogram":
        low = min(side.start << side.shift for side in (self, other))
        high = max(side.start + len(side.counts) - 1 << side.shift for side in (self, other))
        shift = max(self.shift, other.shift, _shift(low, high))
        counts = np.zeros((high >> shift) - (low >> shift) + 1, np.int64)
        for side in (self, other):
            bins = side.start + np.arange(len(side.counts)) >> shift - side.shift
            np.add.at(counts, bins - (low >> shift), side.counts)
        return _Histogram(shift, low >> shift, counts)

    def around(self, rank: int, within: _Range) -> _Range:
        reached = within.before + np.cumsum(self.counts)
        found = int(np.searchsorted(reached, rank, side="right"))
        low, count = self.start + found << self.shift, int(self.counts[found])
        return _Range(low, low + 2**self.shift - 1, int(reached[found]) - count, count)


@dataclass(frozen=True)
class _Few:
    ordinals: Ints

    def __add__(self, other: "_Few") -> "_Few":
        return _Few(np.concatenate([self.ordinals, other.ordinals]))

    def around(self, rank: int, within: _Range) -> _Range:
        found = int(np.partition(self.ordinals, rank - within.before)[rank - within.before])
        return _Range(found, found)


def quantiles(
    workers: Workers, parts: Sequence[Partition], values: Values[Key], probabilities: Sequence[float]
) -> dict[Key, Floats]:
    """NumPy's default quantiles of each keyed series that `values` gives. A series must hold no NaN.

    A key with no values is left out.
    """
    opened = _pass(workers, parts, values, None)
    positions = {
        key: np.asarray(probabilities, float) * (int(whole.counts.sum()) - 1)
        for (key, _), whole in opened.items()
        if isinstance(whole, _Histogram)
    }
    ranges = {(key, int(rank)): _Range() for key, at in positions.items() for rank in (*np.floor(at), *np.ceil(at))}
    while opened:
        for (key, rank), span in ranges.items():
            if span.low < span.high:
                ranges[key, rank] = opened[key, span].around(rank, span)
        wanted = {(key, span) for (key, _), span in ranges.items() if span.low < span.high}
        opened = _pass(workers, parts, values, wanted) if wanted else {}
    found = {}
    for key, at in positions.items():
        ends = np.array(
            [[ranges[key, int(rank)].low for rank in ranks] for ranks in (np.floor(at), np.ceil(at))], np.int64
        )
        low, high = _flipped(ends).view(np.float64)
        found[key] = low + (high - low) * (at - np.floor(at))
    return found


def _pass(
    workers: Workers, parts: Sequence[Partition], values: Values[Key], wanted: set[tuple[Key, _Range]] | None
) -> dict[tuple[Key, _Range], _Histogram | _Few]:
    totals: dict[tuple[Key, _Range], _Histogram | _Few] = {}
    for found in workers.map(partial(_inside, values, wanted), parts):
        add_into(totals, found)
    return totals


def _inside(
    values: Values[Key], wanted: set[tuple[Key, _Range]] | None, part: Partition
) -> dict[tuple[Key, _Range], _Histogram | _Few]:
    """What lies in each wanted range. None asks for the whole of every series."""
    series = {key: _flipped(floats.view(np.int64)) for key, floats in values(part).items() if len(floats)}
    if wanted is None:
        return {(key, _Range()): _Histogram.of(ordinals) for key, ordinals in series.items()}
    found: dict[tuple[Key, _Range], _Histogram | _Few] = {}
    for key, span in wanted:
        if key in series and len(
            inside := series[key].compress((series[key] >= span.low) & (series[key] <= span.high))
        ):
            found[key, span] = _Few(inside) if span.count <= _FEW else _Histogram.of(inside)
    return found


def _flipped(bits: Ints) -> Ints:
    """Turns the bits of floats into ordinals, which are integers in the floats' order, and back."""
    return bits if bits.min(initial=0) >= 0 else bits ^ (bits >> 63 & _LARGEST)


def _shift(low: int, high: int) -> int:
    return ((high - low) // _BINS).bit_length()
