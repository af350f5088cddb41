"""Many schedules as padded arrays, so that no step loops over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import Brackets


@dataclass(frozen=True)
class Schedules:
    """Arrays have shape (schedules, brackets). The first bracket starts at 0; padding starts at infinity."""

    lower: Floats
    rate: Floats
    lump_sum: Floats

    @classmethod
    def of(cls, schedules: Sequence[Brackets]) -> "Schedules":
        sizes = np.array([len(schedule.lower) for schedule in schedules])
        table = np.zeros((3, len(sizes), sizes.max()))
        table[0] = np.inf
        for part, name in zip(table, ("lower", "rate", "lump_sum"), strict=True):
            part[np.arange(sizes.max()) < sizes[:, None]] = np.concatenate([getattr(one, name) for one in schedules])
        return cls.padded(*table)

    @classmethod
    def padded(cls, lower: Floats, rate: Floats, lump_sum: Floats) -> "Schedules":
        """From rows that ascend from anywhere, with a rate of 0 below the first bracket, and end in infinities."""
        lower, rate, lump_sum = (np.pad(part, ((0, 0), (1, 0))) for part in (lower, rate, lump_sum))
        first, count = (lower <= 0).sum(axis=1, keepdims=True) - 1, np.isfinite(lower).sum(axis=1, keepdims=True)
        place = first + np.arange(max((count - first).max(), 2))
        used, place = place < count, np.minimum(place, count - 1)
        lower, rate, lump_sum = (np.take_along_axis(part, place, axis=1) for part in (lower, rate, lump_sum))
        return cls(np.where(used, np.maximum(lower, 0), np.inf), rate, lump_sum * (used & (lower > 0)))

    def __getitem__(self, rows: Ints) -> "Schedules":
        return Schedules(self.lower[rows], self.rate[rows], self.lump_sum[rows])

    @cached_property
    def log_net(self) -> Floats:
        return np.log1p(-self.rate)

    @cached_property
    def position(self) -> Floats:
        """The log of each threshold. This and the next three have shape (schedules, brackets - 1)."""
        return np.log(self.lower[:, 1:])

    @cached_property
    def drop(self) -> Floats:
        """The fall in the log net-of-tax rate; negative where the budget is not convex."""
        return -np.diff(self.log_net)

    @cached_property
    def jump(self) -> Floats:
        """The lump sum, as a share of the threshold."""
        return self.lump_sum[:, 1:] / self.lower[:, 1:]

    @cached_property
    def hole(self) -> Floats:
        """A notch gathers about as many people as a kink of this size does, at an elasticity of 1."""
        hole: Floats = np.sqrt(2 * np.abs(self.jump) / (1 - self.rate[:, 1:]))
        return hole

    def log_net_at(self, log_income: Floats) -> Floats:
        """For incomes of shape (schedules, any). At a threshold the upper bracket applies."""
        bracket = np.zeros(log_income.shape, np.int64)
        for position in self.position.T:
            bracket += log_income >= position[:, None] - 1e-12
        return np.take_along_axis(self.log_net, bracket, axis=1)
