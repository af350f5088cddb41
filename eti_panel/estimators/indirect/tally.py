"""Incomes counted by their distance from each site, in a number of histograms that the people do not add to.

Where a cell has one schedule, each of its sites has a histogram. Where brackets differ from person to person, sites of
about the same size share one, with their mean schedule.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.indirect.averaging import binned, summed_schedules
from eti_panel.estimators.indirect.process import GROUPS, Moments
from eti_panel.estimators.indirect.rows import Rows
from eti_panel.estimators.indirect.schedules import Schedules
from eti_panel.estimators.indirect.sites import ABOVE, BELOW, BINS, Ground, Kind, Sites, sites_of

BLOCKS = 256
"""People are dealt at random into this many blocks, whose counts vary as independent people's do."""
_DROP_STEP, _HOLE_STEP, _END_STEP = 0.03, 0.02, 8
"""What sites may differ by and share a histogram. The errors are of second order in the first two."""
_AT_KINK = 0.01
"""Bunchers' potential incomes lie anywhere between those of the two rates, so within this they get the middle one."""


class Place(NamedTuple):
    kind: int
    band: int


class Series(NamedTuple):
    kind: int
    band: int
    first: int
    stop: int
    major: int
    minor: int
    """With one schedule a cell, these two are the cell and the slot. Otherwise they are the site's size, in steps."""


Sums: TypeAlias = dict[Series, Floats]
Key = TypeVar("Key", Place, Series)


@dataclass(frozen=True)
class Tally:
    """Those of partitions add up with `+`."""

    counts: Sums
    """Weighted, (`BINS`,)."""
    laws: Sums
    """Under personal brackets, the rows' `summed_schedules`."""
    blocks: dict[Place, Floats]
    """(`BLOCKS`, `BINS`)."""
    persons: dict[Place, Floats]
    """The distinct persons in each bin, and then in all of them."""
    moments: Moments
    everyone: int

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            _added(self.counts, other.counts),
            _added(self.laws, other.laws),
            _added(self.blocks, other.blocks),
            _added(self.persons, other.persons),
            self.moments + other.moments,
            self.everyone + other.everyone,
        )


def tally(ground: Ground, rows: Rows, schedules: Schedules, personal: bool) -> Tally:
    """`schedules` holds one for each row if they are `personal`, and else one for each cell."""
    codes = np.arange(len(rows.cell)) if personal else rows.cell
    sites = sites_of(schedules, ground, rows.cell if personal else np.arange(len(ground.year)))
    keys = _keys(sites, schedules, ground, personal)
    distance = (rows.log_income - sites.position.take(codes, axis=1)) / ground.width + (BELOW + 0.5)
    site, row = np.nonzero((distance >= keys[2].take(codes, axis=1)) & (distance < keys[3].take(codes, axis=1)))
    bin_, weight = distance[site, row].astype(np.int64), rows.weight[row]
    # Keys are sorted out once for each site in use, not for each row.
    used, entry = _numbered(site * len(schedules.lower) + codes[row])
    table = keys.reshape(len(keys), -1)[:, used].T
    labels, series = _distinct(table)
    places, place = _distinct(table[:, :2])
    series, place, names = series[entry], place[entry], [Series(*label) for label in labels]
    counts = binned(series * BINS + bin_, weight, len(names), BINS)
    laws = (
        summed_schedules(ground.width, schedules[row], sites.slot[site, row], series, weight, len(names))
        if personal
        else ()
    )
    blocks = binned((place * BLOCKS + rows.block[row]) * BINS + bin_, weight, len(places), BLOCKS, BINS)
    visits = (rows.person[row] - rows.person[0]) * len(places) + place
    visits = np.unique(np.concatenate([visits * (BINS + 1) + bin_, visits * (BINS + 1) + BINS]))
    persons = binned(visits % max(len(places) * (BINS + 1), 1), None, len(places), BINS + 1)
    net = sum(schedules.log_net_of(codes, rows.log_income + side * _AT_KINK) for side in (-1, 1)) / 2
    values = np.array([rows.log_income - ground.center.take(rows.cell), net])
    year = ground.year.take(rows.cell)
    return Tally(
        dict(zip(names, counts, strict=True)),
        dict(zip(names, laws, strict=False)),
        {Place(*label): sums for label, sums in zip(places, blocks, strict=True)},
        {Place(*label): sums for label, sums in zip(places, persons, strict=True)},
        Moments.of(rows.person, year, int(ground.year.max()) + 1, rows.block % GROUPS, values, rows.weight),
        len(rows.firsts),
    )


def _keys(sites: Sites, schedules: Schedules, ground: Ground, personal: bool) -> Ints:
    """The fields of `Series`, with shape (6, sites, schedules)."""
    rows = np.arange(len(schedules.lower))
    stop = np.minimum(sites.stop, np.where(sites.kind == Kind.NOTCH, BINS, BELOW + 1 + ABOVE))
    if not personal:
        return np.array([sites.kind, sites.band, sites.first, stop, rows + 0 * sites.slot, sites.slot])
    first = -(-sites.first // _END_STEP) * _END_STEP
    stop = np.where(sites.stop <= stop, stop - (stop - BINS) % _END_STEP, stop)
    # Notches do not average, so a window stops short of another one.
    for slot in np.flatnonzero(schedules.jump.any(axis=0)):
        other = (schedules.jump[:, slot] != 0) & (sites.slot != slot) & np.isfinite(sites.position)
        at = (np.where(other, schedules.position[:, slot], np.inf) - np.minimum(sites.position, 1e3)) / ground.width
        start, end = (np.clip(at + BELOW + bins, 0, BINS) for bins in (-10, schedules.hole[:, slot] / ground.width))
        stop = np.where(other & (at > 0), np.minimum(stop, start // _END_STEP * _END_STEP), stop)
        first = np.where(at < 0, np.maximum(first, -(-end // _END_STEP) * _END_STEP), first)
    stop = np.where((first < BELOW - 4) & (stop > BELOW + 5), stop, 0)
    drop, hole = schedules.drop[rows, sites.slot] // _DROP_STEP, schedules.hole[rows, sites.slot] // _HOLE_STEP
    return np.array([sites.kind, sites.band, first, stop, drop, hole]).astype(np.int64)


def _numbered(values: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with its inverse, for small values and without a sort."""
    seen = np.bincount(values) > 0
    return np.flatnonzero(seen), (np.cumsum(seen) - 1).take(values)


def _distinct(table: Ints) -> tuple[list[list[int]], Ints]:
    """The distinct rows, and each row's position among them."""
    shifted = table - table.min(axis=0, initial=0)
    flat = np.ravel_multi_index(tuple(shifted.T), tuple(shifted.max(axis=0, initial=0) + 1))
    _, firsts, codes = np.unique(flat, return_index=True, return_inverse=True)
    return table[firsts].tolist(), codes


def _added(first: dict[Key, Floats], second: dict[Key, Floats]) -> dict[Key, Floats]:
    return first | second | {key: first[key] + second[key] for key in first.keys() & second.keys()}
