"""The sums that describe one group around its kinks. Those of partitions add up with `+`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.samples import Flow
from eti_panel.engine.sums import added
from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.bunching.resample import BLOCKS
from eti_panel.methods.bunching.kinks import Kink
from eti_panel.methods.bunching.options import BunchingOptions

MAX_GROUPS = 2000


@dataclass(frozen=True)
class BlockTotals:
    """A (BLOCKS, statistics) matrix as entries that add up, so that many small groups take little room."""

    statistics: int
    places: Ints
    values: Floats

    @classmethod
    def of(cls, statistics: int, places: Ints, values: Floats) -> "BlockTotals":
        totals = np.bincount(places, values)
        filled = np.flatnonzero(totals != 0)
        return cls(statistics, filled, totals[filled].astype(float))

    def __add__(self, other: "BlockTotals") -> "BlockTotals":
        places, values = np.concatenate([self.places, other.places]), np.concatenate([self.values, other.values])
        # Merging takes a scan of the matrix, so it waits until there are enough entries to be worth one.
        if len(places) < 2 * BLOCKS * self.statistics:
            return BlockTotals(self.statistics, places, values)
        return BlockTotals.of(self.statistics, places, values)

    def dense(self) -> Floats:
        totals = np.bincount(self.places, self.values, BLOCKS * self.statistics).astype(float, copy=False)
        return totals.reshape(BLOCKS, self.statistics)


@dataclass(frozen=True)
class BinSums:
    """A column's sums in each bin, over the rows where it is known."""

    total: Floats
    weight: Floats
    persons: Floats
    """Shape (3, bins): all persons, those with a value other than 0, and those with one other than 1."""
    absolute: Floats
    """The sum of people's absolute totals."""
    largest: Floats

    def __add__(self, other: "BinSums") -> "BinSums":
        sums = (getattr(self, name) + getattr(other, name) for name in ("total", "weight", "persons", "absolute"))
        total, weight, persons, absolute = sums
        return BinSums(total, weight, persons, absolute, np.maximum(self.largest, other.largest))


@dataclass(frozen=True)
class Tally:
    rows: int
    """The group's rows, in the range or not."""
    members: int
    """The group has at least this many persons: those of its fullest year."""
    persons: int
    """Distinct persons in the range."""
    counts: Mapping[Kink, Floats]
    """Shape (2, bins): the weighted count, and the rows. NaN is a suppressed bin."""
    bin_persons: Floats
    """Distinct persons in each pooled bin."""
    blocks: BlockTotals | None = None
    """None for pre-binned counts."""
    anatomy: Mapping[str, BinSums] = field(default_factory=dict)
    beyond: float = 0.0
    """The weighted count above the last bin. A register gives it only for `correction = "all_above"`."""
    weight: float | None = 1.0
    """For pre-binned counts: how many each person counts for. None when that is unknown."""
    classes: Mapping[Kink, BlockTotals] = field(default_factory=dict)
    """While personal kinks are being counted: the sums from which each class gets its mean kink."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.rows + other.rows,
            self.members + other.members,
            self.persons + other.persons,
            added(self.counts, other.counts),
            self.bin_persons + other.bin_persons,
            self.blocks + other.blocks if self.blocks and other.blocks else None,
            added(self.anatomy, other.anatomy),
            self.beyond + other.beyond,
            classes=added(self.classes, other.classes),
        )

    @cached_property
    def kinks(self) -> list[Kink]:
        """In an order that does not depend on the partitions."""
        return sorted(
            self.counts, key=lambda kink: (kink.year or 0, *vars(kink.threshold).values(), kink.others, kink.shift)
        )

    @property
    def by_kink(self) -> Floats:
        """The weighted counts, with shape (kinks, bins)."""
        return np.array([self.counts[kink][0] for kink in self.kinks])

    @property
    def used(self) -> int:
        """Rows in the range."""
        return round(sum(float(np.nansum(counts[1])) for counts in self.counts.values()))


@dataclass(frozen=True)
class Tallies:
    flow: Flow
    groups: Mapping[GroupKey, Tally]

    def __add__(self, other: "Tallies") -> "Tallies":
        return Tallies(self.flow + other.flow, added(self.groups, other.groups))


def check_groups(spec: BunchingOptions, groups: int) -> None:
    if groups > MAX_GROUPS:
        raise StudyError(f"[[bunching]] '{spec.name}': `by` makes more than {MAX_GROUPS:,} groups.")
