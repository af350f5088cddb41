"""Sort incomes into bins, or into a band and its flanks, by their distance from a kink."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints

TIE = 1e-8
"""In bins. An income on an edge must stay there in any currency unit, whatever the rounding."""
INNER = 0.1
"""The share of a flank, next to the band, in which to look for bunchers who spill over."""
_BELOW = {"centered": 0.5, "left": 0.0, "right": 1.0}


@dataclass(frozen=True)
class Grid:
    """Bins `low` to `high`, of equal width in income or in its log. Bin `j` is labeled `j` widths from the kink."""

    width: float
    low: int
    high: int
    below: float = 0.5
    """The share of bin 0 that lies below the kink."""
    right_closed: bool = False
    log: bool = False

    @classmethod
    def of(cls, width: float, span: tuple[int, int], bins: Literal["centered", "left", "right"], log: bool) -> "Grid":
        return cls(width, *span, _BELOW[bins], bins == "right", log)

    @property
    def size(self) -> int:
        return self.high - self.low + 1

    @property
    def index(self) -> Ints:
        return np.arange(self.low, self.high + 1)

    def income(self, kink: Floats | float, distance: Floats | Ints) -> Floats:
        """The income that lies `distance` bins from the kink."""
        return kink * np.exp(distance * self.width) if self.log else kink + distance * float(self.width)

    def distance(self, income: Floats, kink: Floats | float) -> Floats:
        return (np.log(income / kink) if self.log else income - kink) / self.width

    def edges(self, kink: float, shift: float = 0.0) -> Floats:
        """Shape (size + 1,)."""
        return self.income(kink, np.arange(self.low, self.high + 2) - self.below + shift)


@dataclass(frozen=True)
class Band:
    """Three closed ranges: the band around the kink, which keeps both its edges, between two flanks."""

    shares: tuple[float, float, float, float]
    """The edges, as multiples of the kink."""
    size = 3

    def edges(self, kink: float) -> Floats:
        edges: Floats = kink * np.array(self.shares)
        return edges

    @property
    def limits(self) -> Floats:
        """`shares`, each moved by a hair so that an income on an edge lies in the range that holds the edge."""
        limits: Floats = np.array(self.shares) * (1 + 1e-12 * np.array([-1, -1, 1, 1]))
        return limits
