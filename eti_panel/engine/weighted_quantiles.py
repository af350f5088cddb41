"""Exact weighted quantiles over all partitions, without holding the values.

Each pass cuts the range that holds a quantile into bins, and narrows it to the values of one. That takes three to
five passes.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from eti_panel.engine.partitions import Partition
from eti_panel.engine.sums import add_into
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats

Key = TypeVar("Key", bound=Hashable)
Series: TypeAlias = Callable[[Partition], Iterable[tuple[Key, Floats, Floats]]]
"""Gives each key once, with its values and their weights."""
_EDGES_HELD = 2**19
_TIE = 1e-10
"""A share of the weight that is only rounding."""


@dataclass(frozen=True)
class _Cuts:
    """What lies on each side of some edges. The arrays have the shape of the edges."""

    weight: float
    weight_under: Floats
    last_under: Floats
    first_from: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats, edges: Floats) -> "_Cuts":
        order = np.argsort(values)
        reached = np.append(0, np.cumsum(weights[order]))
        padded = np.concatenate([[-np.inf], values[order], [np.inf]])
        under = np.searchsorted(padded[1:-1], edges)
        return cls(reached[-1], reached[under], padded[under], padded[under + 1])

    def __add__(self, other: "_Cuts") -> "_Cuts":
        return _Cuts(
            self.weight + other.weight,
            self.weight_under + other.weight_under,
            np.maximum(self.last_under, other.last_under),
            np.minimum(self.first_from, other.first_from),
        )

    def around(self, shares: Floats) -> Floats:
        """For each row of edges, the least and greatest value of the bin in which the weight reaches its share."""
        passed = (self.weight_under < shares[:, None] * self.weight).sum(axis=1)
        rows, upper = np.arange(len(shares)), passed.clip(1, self.weight_under.shape[1] - 1)
        return np.array([self.first_from[rows, upper - 1], self.last_under[rows, upper]])


def weighted_quantiles(
    workers: Workers, parts: Sequence[Partition], series: Series[Key], probabilities: Callable[[Key], Sequence[float]]
) -> dict[Key, Floats]:
    """For each key, the values at which the cumulative weight reaches its probabilities, as Stata defines them.

    Where a probability falls between two values, it is their mean. Weights are positive, and values finite.
    """
    ranges, shares = {}, {}
    for key, whole in _pass(workers, parts, series, None).items():
        shares[key] = np.add.outer([-_TIE, _TIE], probabilities(key)).ravel().clip(_TIE, 1 - _TIE)
        ranges[key] = np.repeat(whole.around(np.array([0.5])), len(shares[key]), axis=1)
    while unsettled := {key: ends for key, ends in ranges.items() if (ends[0] < ends[1]).any()}:
        bins = int(np.clip(_EDGES_HELD // sum(ends.shape[1] for ends in unsettled.values()), 4, 512))
        edges = {key: _edges(ends[0], ends[1], bins) for key, ends in unsettled.items()}
        ranges |= {key: cuts.around(shares[key]) for key, cuts in _pass(workers, parts, series, edges).items()}
    return {key: ends[0].reshape(2, -1).mean(axis=0) for key, ends in ranges.items()}


def _edges(low: Floats, high: Floats, bins: int) -> Floats:
    """The greatest value gets a bin to itself, so a range always shrinks."""
    even = np.linspace(low, high, bins, axis=1).clip(low[:, None], high[:, None])
    return np.column_stack([even, np.nextafter(high, np.inf)])


def _pass(
    workers: Workers, parts: Sequence[Partition], series: Series[Key], edges: Mapping[Key, Floats] | None
) -> dict[Key, _Cuts]:
    totals: dict[Key, _Cuts] = {}
    for found in workers.map(partial(_cut, series, edges), parts):
        add_into(totals, found)
    return totals


def _cut(series: Series[Key], edges: Mapping[Key, Floats] | None, part: Partition) -> dict[Key, _Cuts]:
    """Without edges, each series is one bin."""
    found = {}
    for key, values, weights in series(part):
        if len(values) and edges is None:
            ends = np.array([[-np.inf, values.max()]]), np.array([[values.min(), np.inf]])
            found[key] = _Cuts(weights.sum(), np.array([[0, weights.sum()]]), *ends)
        elif len(values) and edges and key in edges:
            found[key] = _Cuts.of(values, weights, edges[key])
    return found
