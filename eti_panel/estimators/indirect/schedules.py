"""Many schedules as padded arrays, so that no step loops over them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.brackets import Brackets, BracketTable
from eti_panel.estimators.indirect.ramps import ramps

_HIGHEST_RATE = 0.999


@dataclass(frozen=True)
class Schedules:
    """Arrays have shape (schedules, brackets). The first bracket starts at 0; padding starts at infinity."""

    lower: Floats
    rate: Floats
    lump_sum: Floats
    smooth: Bools
    """The thresholds that are only steps of a gradual rise."""
    start: Floats
    end: Floats
    """The incomes between which the rate changes at each threshold. They differ only where it is `smooth`."""

    @classmethod
    def of(cls, table: BracketTable) -> "Schedules":
        parts: Floats = np.pad([table.lower, table.rate, table.lump_sum, table.smooth], ((0, 0), (0, 0), (1, 0)))
        first, count = (parts[0] <= 0).sum(axis=1, keepdims=True) - 1, np.isfinite(parts[0]).sum(axis=1, keepdims=True)
        place = first + np.arange(max((count - first).max(), 2))
        used, place = place < count, np.minimum(place, count - 1)
        lower, rate, lump_sum, smooth = (np.take_along_axis(part, place, axis=1) for part in parts)
        inner = used & (lower > 0)
        # Where a calculator takes all of extra income or more, nobody stops, and only the sum taken matters.
        lump_sum[:, 1:] += np.maximum(rate[:, :-1] - 1, 0) * np.diff(np.maximum(lower, 0))
        lower, smooth = np.where(used, np.maximum(lower, 0), np.inf), (smooth > 0) & inner
        rate, start, end = ramps(lower, rate, smooth) if smooth.any() else (rate, lower, lower)
        return cls(lower, np.minimum(rate, _HIGHEST_RATE), lump_sum * inner, smooth, start, end)

    def __getitem__(self, rows: Ints) -> "Schedules":
        return Schedules(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def log_net(self) -> Floats:
        return np.log1p(-self.rate)

    @cached_property
    def position(self) -> Floats:
        """The log of each threshold. This and the next four have shape (schedules, brackets - 1)."""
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

    @cached_property
    def size(self) -> Floats:
        """Of the kink and the notch together, and 0 where there is neither."""
        size = self.drop + self.hole
        return np.where((np.abs(size) > 1e-12) & ~self.smooth[:, 1:], size, 0.0)

    @cached_property
    def ramp(self) -> tuple[Floats, Floats]:
        """Where each threshold's `drop` starts, in logs, and over what length it is spread, which is never quite 0."""
        used = np.isfinite(self.position)
        start, end = (np.log(np.where(used, np.maximum(part[:, 1:], 1e-9), 1.0)) for part in (self.start, self.end))
        return start - 2e-12, end - start + 1e-12

    def brackets(self, row: int) -> Brackets:
        used = np.isfinite(self.lower[row])
        return Brackets(self.lower[row, used], self.rate[row, used], self.lump_sum[row, used])

    def log_net_of(self, codes: Ints, log_income: Floats) -> Floats:
        """Under the schedules `codes`. At a threshold the upper bracket applies."""
        log_net = np.broadcast_to(self.log_net[:, 0].take(codes), log_income.shape).copy()
        for start, length, drop in zip(self.ramp[0].T, self.ramp[1].T, self.drop.T, strict=True):
            log_net -= drop.take(codes) * np.clip((log_income - start.take(codes)) / length.take(codes), 0, 1)
        return log_net
