"""Many schedules in padded tables, so that the rows of every year and group are searched at once."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import Brackets, beyond, reach


class Stacked:
    """Each row's code is the position of its schedule. The results are those of `Brackets`."""

    def __init__(self, schedules: list[Brackets]) -> None:
        self.schedules = schedules
        self._depth = max(len(own.lower) - 1 for own in schedules).bit_length()
        self._reach = self._padded((reach(own.lower) for own in schedules), np.inf)
        self._rate = self._padded(own.rate for own in schedules)

    def marginal(self, codes: Ints, income: Floats) -> Floats:
        return self._search(self._reach, codes, income, lambda place: self._rate.take(place, mode="clip"))

    def due(self, codes: Ints, income: Floats) -> Floats:
        lower, at_lower, past, lump_sums = self._for_due

        def linear(place: Ints) -> Floats:
            return at_lower.take(place) + self._rate.take(place) * (income - lower.take(place))

        due = self._search(self._reach, codes, income, linear)
        return due + self._search(past, codes, income, lump_sums.take) if lump_sums.any() else due

    @cached_property
    def _for_due(self) -> tuple[Floats, Floats, Floats, Floats]:
        return (
            self._padded(own.lower for own in self.schedules),
            self._padded(own.at_lower for own in self.schedules),
            self._padded((beyond(own.lower) for own in self.schedules), np.inf),
            self._padded(np.cumsum(own.lump_sum) for own in self.schedules),
        )

    def _search(self, thresholds: Floats, codes: Ints, income: Floats, value: Callable[[Ints], Floats]) -> Floats:
        """The value at the place of the last threshold that each income reaches, and 0 where it reaches none."""
        place = codes << self._depth if self._depth else codes
        for level in reversed(range(self._depth)):
            reached = income >= thresholds[2**level :].take(place, mode="clip")
            place += reached * np.min_scalar_type(2**level).type(2**level) if level else reached
        found, first = value(place), thresholds[:: 2**self._depth]
        # Most schedules start at zero, under every income.
        if not income.min(initial=np.inf) >= first.max():
            found[income < first.take(codes)] = 0
        return found

    def _padded(self, rows: Iterable[Floats], padding: float = 0) -> Floats:
        table = np.full((len(self.schedules), 2**self._depth), padding, float)
        for row, own in zip(table, rows, strict=True):
            row[: len(own)] = own
        return table.ravel()
