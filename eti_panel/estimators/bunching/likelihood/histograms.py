"""The data of the likelihood: one histogram for each year or schedule, with the same bins around its own kink."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.brackets import Brackets

_LOWEST = 0.1
"""Bins below this share of the kink are left out: in logs they are too wide to tell anything."""


@dataclass(frozen=True)
class Histograms:
    counts: Floats
    """Shape (series, bins). NaN is a suppressed bin."""
    edges: Floats
    """Shape (series, bins + 1), in income."""
    kinks: Floats
    """Shape (series,): the threshold that each series lies around."""
    schedules: Sequence[Brackets]
    """One for each series. Their other thresholds are modelled too."""
    right_closed: bool = False
    """Whether a bin holds its upper edge."""
    exact_kinks: Bools | bool = True
    """False for a series that stands for many nearby kinks, so that round numbers fall evenly into its bins."""
    noise: float | None = None
    """The deviation by which everyone misses, where that is known. None estimates the frictions."""

    @cached_property
    def log_edges(self) -> Floats:
        """As all incomes in this package: the log of income over the kink."""
        return np.log(np.maximum(self.edges / self.kinks[:, None], _LOWEST / 2))

    @cached_property
    def inside(self) -> Bools:
        """Shape (bins,): those that the model reaches. Where the sample ends early, so does its last, partial bin."""
        inside: Bools = (self.log_edges[:, :-1] >= np.log(_LOWEST)).all(axis=0)
        filled, index = np.flatnonzero(np.nansum(self.counts, axis=0)), np.arange(len(inside))
        if len(filled) > 4:
            inside &= ((filled[0] == 0) | (index > filled[0])) & ((filled[-1] == index[-1]) | (index < filled[-1]))
        return inside

    @cached_property
    def known(self) -> Bools:
        return np.isfinite(self.counts) & self.inside

    @cached_property
    def pooled(self) -> Floats:
        """Each bin's sum over the series in which it is known."""
        pooled: Floats = np.where(self.known, self.counts, 0).sum(axis=0)
        return pooled

    @cached_property
    def span(self) -> tuple[float, float]:
        edges = self.log_edges
        return float(edges[:, :-1][:, self.inside].min()), float(edges[:, 1:][:, self.inside].max())

    @cached_property
    def middles(self) -> Floats:
        """Shape (bins,): where a bin lies, on average over the series."""
        middles: Floats = (self.log_edges[:, 1:] + self.log_edges[:, :-1]).mean(axis=0) / 2
        return middles

    @cached_property
    def width(self) -> float:
        """That of the bin at the kink."""
        return float(np.diff(self.log_edges)[:, np.abs(self.middles).argmin()].mean())

    @property
    def levels(self) -> Floats:
        """Each series' mean count per log point: a first guess at its density at the kink."""
        widths = (np.diff(self.log_edges) * self.known).sum(axis=1)
        levels: Floats = np.where(self.known, self.counts, 0).sum(axis=1) / np.maximum(widths, 1e-300)
        return levels + 1e-300
