"""How far people miss the income that they aim at: a mixture over a fixed ladder of normal errors."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.bunching.likelihood.budgets import TIE

_RUNG = 2 ** (1 / 3)
_MAX_RUNGS = 20


@dataclass(frozen=True)
class Ladder:
    """Kernel 0 is no error at all. The others have one entry for each deviation and side."""

    deviations: Floats
    """In log points."""
    sides: Ints
    """0: everyone misses, either way. -1 or 1: only bunchers miss, and land below or above the threshold."""

    known: bool = False
    """Whether everyone is known to miss by the one deviation that the ladder has."""

    @classmethod
    def fixed(cls, noise: float) -> "Ladder":
        return cls(np.array([0, *[max(noise, 1e-12)] * 3]), np.array([0, 0, -1, 1]), True)

    def usual(self, notched: bool) -> Ints:
        """The kernels to start with. At a notch a miss upwards is too costly to be common."""
        if self.known:
            return np.array([int(self.deviations[1] > 1e-12)])
        return np.flatnonzero((self.sides == -notched) | (self.deviations == 0))

    @classmethod
    def of(cls, width: float, reach: float) -> "Ladder":
        """An error much narrower than a bin cannot be seen, and one near the bins' `reach` looks like the density."""
        widest = min(max(min(0.05, reach / 3.5), reach / 5.6), 0.12)
        rungs = int(np.clip(np.log(widest / (0.4 * width)) / np.log(_RUNG) + 1, 1, _MAX_RUNGS))
        deviations = widest / _RUNG ** np.arange(rungs)[::-1]
        return cls(np.concatenate([[0], *[deviations] * 3]), np.repeat([0, 0, -1, 1], [1, rungs, rungs, rungs]))

    def below(self, distance: Floats, right_closed: bool) -> Floats:
        """Shape (kernels, *distance.shape): the share of bunchers below an edge so far above their threshold."""
        rungs = self.deviations[1:][self.sides[1:] == 0]
        both = normal_cdf(np.multiply.outer(1 / rungs, distance))
        exact = distance > (-TIE if right_closed else TIE)
        return np.concatenate([exact[None], both, np.minimum(2 * both, 1), np.maximum(2 * both - 1, 0)])

    def spectra(self, cells: int, step: float) -> Floats:
        """Shape (1 + rungs, frequencies): the Fourier transforms of the kernels of side 0, on equal cells."""
        offset = np.minimum(np.arange(cells), cells - np.arange(cells)) * step
        scale = np.maximum(self.deviations[self.sides == 0], 1e-12)[:, None]
        taps = normal_cdf((offset + step / 2) / scale) - normal_cdf((offset - step / 2) / scale)
        return np.fft.rfft(taps).real


def normal_cdf(x: Floats) -> Floats:
    """Right to 1e-6, which spares the import of SciPy."""
    return np.interp(x, *_normal_table())


@cache
def _normal_table() -> tuple[Floats, Floats]:
    x = np.linspace(-8, 8, 3201)
    return x, np.array([math.erfc(-point / math.sqrt(2)) / 2 for point in x.tolist()])
