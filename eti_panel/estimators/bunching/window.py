"""Choose the bunching window from the data (Dekker, Strohmaier and Bosch 2016, section 2.2)."""

from dataclasses import dataclass, replace

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.bunching.counterfactual import Basis, Design


@dataclass(frozen=True)
class WindowRule:
    """An end that is None is chosen from the data."""

    low: int | None = None
    high: int | None = None
    t_value: float = 1.96
    max_excluded: int = 10

    def widest(self, design: Design) -> tuple[int, int]:
        """The largest excluded region."""
        first, last = design.reach
        low = -min(self.max_excluded, -first // 2) if self.low is None else self.low
        return low, min(self.max_excluded, last // 2) if self.high is None else self.high


@dataclass(frozen=True)
class Windows:
    """One window for each sample."""

    low: Ints
    high: Ints
    found: Bools
    """False where the search found no bunching. The free ends are then 0."""

    @classmethod
    def fixed(cls, low: int, high: int, samples: int) -> "Windows":
        return cls(np.full(samples, low), np.full(samples, high), np.ones(samples, np.bool_))

    def distinct(self) -> list[tuple[int, int, Ints]]:
        """Each window with the samples that have it. Draws share few windows, and so few factorizations."""
        pairs = sorted(set(zip(self.low.tolist(), self.high.tolist(), strict=True)))
        return [(low, high, np.flatnonzero((self.low == low) & (self.high == high))) for low, high in pairs]


def choose_windows(counts: Floats, design: Design, rule: WindowRule) -> Windows | None:
    """The mode, over all excluded regions, of the run of bins in excess on each side (equations 7 and 8).

    All regions use the degree chosen outside the widest, which bunching contaminates least. None when the bins
    outside that region are too few.
    """
    (low, high), samples, zero = rule.widest(design), len(counts), -design.grid.low
    if rule.low is not None and rule.high is not None:
        return Windows.fixed(low, high, samples)
    if (widest := Basis.outside(design, low, high)) is None:
        return None
    degree = widest.choose(counts)
    design = replace(design, degree=int(degree.max()))
    regions = [
        (first, last)
        for first in (range(low, 1) if rule.low is None else [low])
        for last in (range(high + 1) if rule.high is None else [high])
    ]
    runs = np.empty((2, len(regions), samples), np.int64)
    found = np.empty((len(regions), samples), np.bool_)
    for i, region in enumerate(regions):
        basis = Basis.outside(design, *region) or widest
        excess = counts > basis.ceiling(counts, degree, rule.t_value)
        runs[0, i] = _run(excess[:, zero - 1 :: -1], design.known[zero - 1 :: -1])
        runs[1, i] = _run(excess[:, zero + 1 :], design.known[zero + 1 :])
        found[i] = excess[:, zero] | (runs[0, i] >= _needed(design, 0)) | (runs[1, i] >= _needed(design, 1))
    agreed = found.mean(axis=0) >= 0.5
    return Windows(
        -_mode(runs[0], found) * agreed if rule.low is None else np.full(samples, low),
        _mode(runs[1], found) * agreed if rule.high is None else np.full(samples, high),
        agreed,
    )


def _needed(design: Design, side: int) -> int:
    """The run that shows bunching without bin 0. One bin exceeds by chance too often, unless it touches the kink."""
    return 1 if design.grid.below == side else 2


def _run(excess: Bools, known: Bools) -> Ints:
    """How many bins in a row are in excess, from the first. A suppressed bin counts if the run goes on beyond it."""
    ends = np.concatenate([[0], np.flatnonzero(known) + 1])
    padded = np.zeros((len(excess), len(ends)), np.bool_)
    padded[:, :-1] = excess if known.all() else excess[:, known]
    run: Ints = ends[padded.argmin(axis=1)]
    return run


def _mode(runs: Ints, votes: Bools) -> Ints:
    """Each sample's most frequent run. A tie goes to the longer, which loses no bunchers."""
    samples, size = runs.shape[1], int(runs.max()) + 1
    tally = np.bincount((np.arange(samples) * size + runs)[votes], minlength=samples * size).reshape(samples, size)
    mode: Ints = size - 1 - tally[:, ::-1].argmax(axis=1)
    return mode
