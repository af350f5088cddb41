"""Exact quantiles over all partitions in two passes, without holding the values.

Pass one takes a regular sample of each sorted partition, which brackets every wanted rank (Shi and Schaeffer's
regular sampling). Pass two returns the few values inside each bracket.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from eti_panel.engine.keys import ascending
from eti_panel.engine.partitions import Partition
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints

Key = TypeVar("Key", bound=Hashable)
Values: TypeAlias = Callable[[Partition], Mapping[Key, Floats]]
_SAMPLE = 1024


def quantiles(
    workers: Workers, parts: Sequence[Partition], values: Values[Key], probabilities: Sequence[float]
) -> dict[Key, Floats]:
    """NumPy's default quantiles of each keyed series that `values` gives. A series must hold no NaN.

    A key with no values is left out.
    """
    sketches: dict[Key, list[tuple[Floats, Ints]]] = defaultdict(list)
    for found in workers.map(partial(_sketch, values), parts):
        for key, sketch in found.items():
            sketches[key].append(sketch)
    positions = {
        key: np.asarray(probabilities, float) * (sum(int(gaps.sum()) for _, gaps in own) - 1)
        for key, own in sketches.items()
    }
    brackets = {key: _brackets(own, positions[key]) for key, own in sketches.items()}
    inside: dict[tuple[Key, int], list[tuple[int, Floats, Ints]]] = defaultdict(list)
    for pieces in workers.map(partial(_inside, values, brackets), parts):
        for place, piece in pieces.items():
            inside[place].append(piece)
    return {key: np.array([_select(inside[key, i], at) for i, at in enumerate(own)]) for key, own in positions.items()}


def _sketch(values: Values[Key], part: Partition) -> dict[Key, tuple[Floats, Ints]]:
    sketches = {}
    for key, series in values(part).items():
        if len(series):
            ranks = np.unique(np.linspace(0, len(series) - 1, _SAMPLE).astype(np.int64))
            sketches[key] = ascending(series)[ranks], np.diff(ranks, prepend=-1)
    return sketches


def _brackets(sketches: list[tuple[Floats, Ints]], positions: Floats) -> Floats:
    points = np.concatenate([sample for sample, _ in sketches])
    order = np.argsort(points)
    at_least = np.cumsum(np.concatenate([gaps for _, gaps in sketches])[order])
    slack = sum(int(gaps.max()) - 1 for _, gaps in sketches)
    low = np.maximum(np.searchsorted(at_least + slack, np.floor(positions), side="right") - 1, 0)
    high = np.searchsorted(at_least, np.ceil(positions) + 1)
    return np.column_stack([points[order[low]], points[order[high]]])


def _inside(
    values: Values[Key], brackets: Mapping[Key, Floats], part: Partition
) -> dict[tuple[Key, int], tuple[int, Floats, Ints]]:
    pieces = {}
    for key, series in values(part).items():
        for i, (low, high) in enumerate(brackets.get(key, ())):
            reached = series >= low
            distinct, counts = np.unique(series[reached & (series <= high)], return_counts=True)
            pieces[key, i] = len(series) - int(np.count_nonzero(reached)), distinct, counts
    return pieces


def _select(pieces: list[tuple[int, Floats, Ints]], position: float) -> float:
    distinct = np.concatenate([piece[1] for piece in pieces])
    order = np.argsort(distinct)
    reached = sum(piece[0] for piece in pieces) + np.cumsum(np.concatenate([piece[2] for piece in pieces])[order])
    low, high = distinct[order[np.searchsorted(reached, [np.floor(position) + 1, np.ceil(position) + 1])]]
    return float(low + (high - low) * (position - np.floor(position)))
