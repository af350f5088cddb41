"""How far people miss the income that they aim at: a mixture over a fixed ladder of normal errors."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.bunching.likelihood.budgets import TIE

_RUNG = 2 ** (1 / 3)
_MAX_RUNGS = 20
FLAT, ASIDE = 2, 3
_SIDES = (0, FLAT, -1, 1)
_STEPS_ASIDE = 18


@dataclass(frozen=True)
class Ladder:
    """Kernel 0 is no error at all. The others have one entry for each deviation and side."""

    deviations: Floats
    """The root mean square of the miss, in log points."""
    sides: Ints
    """0: everyone misses, either way. `FLAT`: likewise, by a uniform error, which mixes into shapes that are flatter
    than any mixture of normals. -1 or 1: only bunchers miss, and land below or above the threshold. `ASIDE`: only
    bunchers miss, and land around one of `offsets`, which mixes into any shape."""
    offsets: Floats
    """Evenly spaced. Their step is the deviation around each."""
    known: bool = False
    """Whether everyone is known to miss by the one deviation that the ladder has."""

    @classmethod
    def of(cls, width: float, reach: float, to_edge: float) -> "Ladder":
        """An error much narrower than a bin cannot be seen, and one near the bins' `reach` looks like the density.

        `to_edge` is from the threshold to the nearest edge. A threshold on an edge needs an error that splits its
        bunchers between two bins and puts none in a third.
        """
        widest = min(max(min(0.05, reach / 3.5), reach / 5.6), 0.12)
        rungs = int(np.clip(np.log(widest / (0.2 * width + 0.4 * to_edge)) / np.log(_RUNG) + 1, 1, _MAX_RUNGS))
        normal = widest / _RUNG ** np.arange(rungs)[::-1]
        # A uniform error has sharp ends, which takes closer rungs.
        flat = widest / _RUNG ** (np.arange(2 * rungs)[::-1] / 2)
        offsets = np.linspace(-0.9, 0.9, 2 * _STEPS_ASIDE + 1) * widest
        groups = [np.zeros(1), normal, flat, normal, normal, np.hypot(offsets, offsets[1] - offsets[0])]
        return cls(np.concatenate(groups), np.repeat([0, *_SIDES, ASIDE], list(map(len, groups))), offsets)

    @classmethod
    def fixed(cls, noise: float) -> "Ladder":
        return cls(np.array([0, *[max(noise, 1e-12)] * 4]), np.array([0, *_SIDES]), np.zeros(0), True)

    def usual(self, notched: bool) -> Ints:
        """The kernels to start with. At a notch a miss upwards is too costly to be common."""
        if self.known:
            return np.array([int(self.deviations[1] > 1e-12)])
        return np.flatnonzero((self.sides == -notched) | (self.deviations == 0))

    def below(self, distance: Floats, right_closed: bool) -> Floats:
        """Shape (kernels, *distance.shape): the share of bunchers below an edge so far above their threshold."""
        both = normal_cdf(np.multiply.outer(1 / self.deviations[self.sides == 1], distance))
        flat = np.clip(0.5 + np.multiply.outer(1 / self.deviations[self.sides == FLAT], distance) / np.sqrt(12), 0, 1)
        aside = normal_cdf(np.add.outer(-self.offsets, distance) / np.diff(self.offsets[:2]).sum())
        exact = distance > (-TIE if right_closed else TIE)
        return np.concatenate([exact[None], both, flat, np.minimum(2 * both, 1), np.maximum(2 * both - 1, 0), aside])

    def spectra(self, cells: int, step: float) -> Floats:
        """Shape (kernels, frequencies): the Fourier transforms of how those who do not bunch move between cells."""
        half = np.diff(self.below(step * (np.arange(cells // 2 + 2) - 0.5), False))
        half[~np.isin(self.sides, (0, FLAT))] = half[0]
        return np.fft.rfft(np.hstack([half, half[:, -2:0:-1]])).real


def normal_cdf(x: Floats) -> Floats:
    """Right to 1e-6, which spares the import of SciPy."""
    return np.interp(x, *_normal_table())


@cache
def _normal_table() -> tuple[Floats, Floats]:
    x = np.linspace(-8, 8, 3201)
    return x, np.array([math.erfc(-point / math.sqrt(2)) / 2 for point in x.tolist()])
