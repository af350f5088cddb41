"""Sum scores by cluster. A cluster that lies within a person is finished inside its partition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize
from eti_panel.engine.levels import Key, Totals, add_by, sums_by
from eti_panel.engine.partitions import PERSON
from eti_panel.engine.sums import added
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.methods.iv.sample import Block, Rows, columns_of

Dimensions: TypeAlias = tuple[int, ...]
"""Some of the dimensions of clustering. Their clusters are the intersections."""


def _subsets(cluster: Sequence[Key]) -> dict[Dimensions, Key]:
    subsets = [subset for size in range(len(cluster)) for subset in combinations(range(len(cluster)), size + 1)]
    return {subset: columns_of(cluster[dimension] for dimension in subset) for subset in subsets}


@dataclass(frozen=True)
class ClusterSums:
    """The scores of one model."""

    finished: Mapping[Dimensions, Floats]
    """The sums of outer products, for the dimensions that include the person."""
    shared: Totals | None
    """The scores of each intersection of all other dimensions."""

    @property
    def size(self) -> int:
        return self.shared.size if self.shared else 0

    def __add__(self, other: "ClusterSums") -> "ClusterSums":
        finished = {subset: meat + other.finished[subset] for subset, meat in self.finished.items()}
        return ClusterSums(finished, self.shared + other.shared if self.shared and other.shared else None)

    def meats(self, cluster: Sequence[Key]) -> dict[Dimensions, Floats]:
        meats = dict(self.finished)
        for subset, key in _subsets(cluster).items():
            if self.shared and subset not in meats:
                sums = self.shared.over(key).sums
                meats[subset] = sums @ sums.T
        return meats

    def counts(self, cluster: Sequence[Key], persons: int) -> list[int]:
        shared = self.shared.levels if self.shared else pl.DataFrame()
        return [persons if key == (PERSON,) else factorize(shared, key)[1].height for key in cluster]


@dataclass(frozen=True)
class OpenSums:
    """Scores by cluster for some of a partition's rows, to which other rows of the same people can still be added."""

    totals: Mapping[Dimensions, Totals]
    """For each set of dimensions that includes the person, and under `()` for the intersections of all others."""

    @staticmethod
    def keys(cluster: Sequence[Key]) -> dict[Dimensions, Key]:
        shared = columns_of(key for key in cluster if key != (PERSON,))
        with_person = {subset: key for subset, key in _subsets(cluster).items() if PERSON in key}
        return with_person | ({(): shared} if shared else {})

    @classmethod
    def of(cls, rows: Rows, cluster: Sequence[Key], scores: Floats) -> "OpenSums":
        """`scores` has shape (series, rows)."""
        totals = {}
        for subset, key in cls.keys(cluster).items():
            codes, levels = rows.coded(key)
            sums = sums_by(codes, scores, levels.height)
            totals[subset] = Totals(levels, sums) if tuple(levels.columns) == key else Totals.of(levels, key, sums)
        return cls(totals)

    def __add__(self, other: "OpenSums") -> "OpenSums":
        return OpenSums(added(self.totals, other.totals))

    def closed(self) -> ClusterSums:
        finished = {subset: totals.sums @ totals.sums.T for subset, totals in self.totals.items() if subset}
        return ClusterSums(finished, self.totals.get(()))


class Clusters:
    """Collects the scores of several models over the blocks of one partition."""

    def __init__(self, rows: Rows, cluster: Sequence[Key], widths: Sequence[int]) -> None:
        self._local = {
            subset: factorize(rows.frame, [name for name in key if name != PERSON])[0] if len(key) > 1 else None
            for subset, key in _subsets(cluster).items()
            if PERSON in key
        }
        self._key = columns_of(key for key in cluster if key != (PERSON,))
        self._codes, self._levels = rows.coded(self._key)
        self._finished = [{subset: np.zeros((width, width)) for subset in self._local} for width in widths]
        self._shared = [np.zeros((width, self._levels.height)) for width in widths]

    def within(self, block: Block) -> dict[Dimensions, Ints]:
        """The block's clusters for each set of dimensions that includes the person."""
        return {
            subset: block.person
            if codes is None
            else np.unique(block.person * len(codes) + codes[block.rows], return_inverse=True)[1]
            for subset, codes in self._local.items()
        }

    def add(self, model: int, block: Block, within: Mapping[Dimensions, Ints], scores: Floats) -> None:
        for subset, codes in within.items():
            sums = sums_by(codes, scores, int(codes.max()) + 1)
            self._finished[model][subset] += sums @ sums.T
        if self._levels.height:
            add_by(self._shared[model], self._codes[block.rows], scores)

    def result(self, model: int) -> ClusterSums:
        shared = Totals.of(self._levels, self._key, self._shared[model]) if self._levels.height else None
        return ClusterSums(self._finished[model], shared)


@dataclass(frozen=True)
class Nesting:
    """Whether each level of a fixed effect lies in one cluster."""

    pairs: pl.DataFrame | None
    """The levels, each with its cluster. None once a level is seen in two."""
    effect: Key

    @classmethod
    def of(cls, frame: pl.DataFrame, effect: Key, cluster: Key) -> "Nesting":
        # A few rows settle most cases.
        for rows in (frame.head(1024), frame):
            pairs = factorize(rows, columns_of([effect, cluster]))[1]
            if factorize(pairs, effect)[1].height < pairs.height:
                return cls(None, effect)
        return cls(pairs.clear() if effect == (PERSON,) else pairs, effect)

    @property
    def size(self) -> int:
        return 0 if self.pairs is None else self.pairs.height

    def __add__(self, other: "Nesting") -> "Nesting":
        if self.pairs is None or other.pairs is None:
            return Nesting(None, self.effect)
        return Nesting.of(pl.concat([self.pairs, other.pairs]), self.effect, tuple(self.pairs.columns))
