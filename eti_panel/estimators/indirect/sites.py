"""The thresholds around which the flexible model counts incomes, picked for many schedules at once."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.indirect.schedules import Schedules

BELOW, ABOVE, ABOVE_NOTCH = 70, 70, 170
"""The bins on each side of the one that is centered on the threshold. A notch's hole needs more."""
BINS = BELOW + 1 + ABOVE_NOTCH
_WIDTH = 0.004
_APART = 18
"""The bins between a window's end and the next site, so that no buncher counts twice."""
_MOST_SITES = 4
_BAND = 0.25
_CLEAR_HOLE = 0.05


class Kind(IntEnum):
    KINK = 0
    NOTCH = 1
    FALL = 2
    """A falling rate, or a payment to those above."""


@dataclass(frozen=True)
class Ground:
    """What the flexible model takes as given. Arrays have shape (cells,), and incomes are in logs."""

    year: Ints
    """Counted from the sample's first."""
    center: Floats
    """The mean income of the cell's year."""
    spread: float
    floor: Floats
    ceiling: Floats
    noise: float | None
    """None if it is unknown."""

    @property
    def width(self) -> float:
        """That of a bin. Known noise widens it, until the window holds the blurred bunchers."""
        return max(_WIDTH, (self.noise or 0.0) / 12)

    @property
    def edges(self) -> Floats:
        """In logs, from the threshold."""
        return self.width * (np.arange(BINS + 1) - BELOW - 0.5)


@dataclass(frozen=True)
class Sites:
    """Arrays have shape (sites, schedules)."""

    slot: Ints
    """Which of the schedule's thresholds."""
    position: Floats
    """Its log, or infinity where the schedule has no further site."""
    kind: Ints
    band: Ints
    """How far it lies from the year's mean, in coarse steps. Sites in nearby bands share a shape of the density."""
    first: Ints
    stop: Ints
    """The bins that lie between the sample's floor and ceiling."""


def bins_above(hole: Floats, width: float) -> Ints:
    """Enough to see the density return after a notch's hole, up to an elasticity of about 1."""
    return np.clip((0.1 + hole) / width, ABOVE, ABOVE_NOTCH).astype(np.int64)


def sites_of(schedules: Schedules, ground: Ground, cell: Ints) -> Sites:
    """Those that should move the most people, and lie outside each other's windows. `cell` is each schedule's.

    The other thresholds within a window are modelled there.
    """
    center, floor, ceiling = (values[cell, None] for values in (ground.center, ground.floor, ground.ceiling))
    position, size, width = schedules.position, schedules.size, ground.width
    falls = (schedules.jump < 0) | (size < 0)
    kind = np.where(falls, Kind.FALL, np.where(schedules.jump > 0, Kind.NOTCH, Kind.KINK))
    distance = np.minimum(np.abs(position - center) / ground.spread, 30)
    # A notch goes first, since its hole can reach beyond another site's window.
    rank = np.log(np.abs(size) + 1e-300) - distance + 1000 * ((schedules.hole > _CLEAR_HOLE) - 2 * falls)
    rank[(size == 0) | (distance == 30) | (position < floor + 5 * width) | (position > ceiling - 5 * width)] = -np.inf
    reach = width * (bins_above(schedules.hole, width) + _APART)
    slots: list[Ints] = []
    rows, found = np.arange(len(cell)), []
    while len(slots) < _MOST_SITES and (not slots or np.isfinite(rank).any()):
        slots.append(slot := rank.argmax(axis=1))
        found.append(np.isfinite(rank[rows, slot]))
        gap = position - np.where(found[-1], position[rows, slot], 0)[:, None]
        rank[(gap < reach[rows, slot][:, None]) & (-gap < reach)] = -np.inf
    at = np.where(found, position[rows, slots], center.T)
    first, stop = (np.clip((end.T - at) / width + BELOW + 0.5, 0, BINS) for end in (floor, ceiling))
    whole = (np.floor((at - center.T) / _BAND), np.ceil(first), np.floor(stop))
    return Sites(np.array(slots), np.where(found, at, np.inf), kind[rows, slots], *(x.astype(np.int64) for x in whole))
