"""One layer of tax: piecewise-linear brackets for each year and group."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize
from eti_panel.engine.partitions import PERSON, YEAR, resolve
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import Brackets
from eti_panel.hints import quoted
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions
from eti_panel.tax.differences import Step, slope
from eti_panel.tax.schedule_file import read_schedule
from eti_panel.tax.stacked import Stacked

Group: TypeAlias = tuple[str, ...]
_NAMEABLE = 10
"""A message may name a group that this many people share: it is then nobody's own value."""


@dataclass(frozen=True)
class Schedule:
    label: str
    by: tuple[str, ...]
    table: Mapping[tuple[int, Group], Brackets]
    step: Step | None = None
    """Set to take marginal rates by finite difference."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, source: Source, options: ReaderOptions, by: tuple[str, ...]) -> "Schedule":
        label = " ".join(["The schedule", *source.patterns])
        by = tuple(name for name in by if name.lower() != YEAR)
        frame, warnings = read_schedule(source, options, by, label)
        return replace(cls.of(frame, by, label), warnings=tuple(warnings))

    @classmethod
    def of(cls, frame: pl.DataFrame, by: tuple[str, ...] = (), label: str = "The schedule") -> "Schedule":
        """From a frame that meets the schedule's contract."""
        for name in by:
            if frame.get_column(name).has_nulls():
                raise DataError(f"{label} has rows without a value for '{name}'.")
        frame = frame.sort("lower")
        lower, rate, lump_sum = (
            frame[name].cast(pl.Float64).fill_null(0).to_numpy() if name in frame else np.zeros(frame.height)
            for name in ("lower", "rate", "lump_sum")
        )
        members: dict[tuple[int, Group], list[int]] = {}
        for row, (year, *group) in enumerate(frame[[YEAR, *by]].iter_rows()):
            members.setdefault((year, tuple(map(_label, group))), []).append(row)
        table = {key: Brackets(lower[rows], rate[rows], lump_sum[rows]) for key, rows in members.items()}
        for (year, _), own in table.items():
            if len(set(own.lower)) < len(own.lower):
                raise DataError(
                    f"{label} has two rows with the same `lower` in {year}. If it holds several groups, "
                    "name their columns in `by`."
                )
        return cls(label, by, table)

    def brackets(self, year: int, values: Mapping[str, Any], persons: int = 0) -> Brackets:
        """The brackets of one year and group. `persons` is how many people are known to share the group."""
        given = tuple(_label(values[name]) for name in self.by)
        group = self.group(given)
        if group is not None and (year, group) in self.table:
            return self.table[year, group]
        if not any(own == year for own, _ in self.table):
            raise DataError(f"{self.label} lacks the year {year}.")
        if group is not None or persons >= _NAMEABLE:
            named = ", ".join(f"{name} = {value}" for name, value in zip(self.by, given, strict=True))
            raise DataError(f"{self.label} lacks the group {named} in {year}.")
        raise DataError(f"{self.label} lacks, in {year}, a group of {quoted(self.by)} that the register has.")

    def group(self, given: Group) -> Group | None:
        """The schedule's own spelling: a number in the register matches `01` in the schedule, and back."""
        if given in self.arrays.groups:
            return given
        alike = self.arrays.alike.get(tuple(map(_loose, given)), [])
        return alike[0] if len(alike) == 1 else None

    @cached_property
    def arrays(self) -> "_Arrays":
        return _Arrays(self.table)

    def on(self, frame: pl.DataFrame) -> "ScheduledRows":
        return ScheduledRows(self, frame)


class _Arrays:
    """A schedule's brackets, and the code of those of each year and group."""

    def __init__(self, table: Mapping[tuple[int, Group], Brackets]) -> None:
        self.stacked = Stacked(list(table.values()))
        self.groups = {group: i for i, group in enumerate(dict.fromkeys(group for _, group in table))}
        self.alike: dict[Group, list[Group]] = {}
        for group in self.groups:
            self.alike.setdefault(tuple(map(_loose, group)), []).append(group)
        # The first and last year and the last group stand for all that the schedule lacks.
        self.before = min(year for year, _ in table) - 1
        self.code = np.full((max(year for year, _ in table) - self.before + 2, len(self.groups) + 1), -1)
        for row, (year, group) in enumerate(table):
            self.code[year - self.before, self.groups[group]] = row


class ScheduledRows:
    """A schedule applied to the groups of a frame's rows."""

    def __init__(self, schedule: Schedule, frame: pl.DataFrame) -> None:
        self._schedule = schedule
        self._frame = frame
        self._traits = pl.DataFrame(
            [frame.get_column(resolve(name, frame.columns)).alias(name) for name in schedule.by]
        )
        if schedule.by:
            self._level, levels = factorize(self._traits, schedule.by)
            known = schedule.arrays.groups
            own = [schedule.group(tuple(map(_label, level))) for level in levels.rows()]
            self._group = np.array([len(known) if g is None else known[g] for g in own], np.int64).take(self._level)

    def _codes(self, year: Ints) -> Ints:
        arrays = self._schedule.arrays
        if self._schedule.by:
            places = year - arrays.before
            places *= arrays.code.shape[1]
            places += self._group
            codes = arrays.code.take(places, mode="clip")
        else:
            codes = arrays.code[:, 0].take(year - arrays.before, mode="clip")
        if len(codes) and codes.min() < 0:
            self._refuse(int(codes.argmin()), year)
        return codes

    def _refuse(self, row: int, year: Ints) -> None:
        values, persons = {}, 0
        if self._schedule.by:
            values = self._traits.row(row, named=True)
            if PERSON in self._frame:
                persons = self._frame[PERSON].filter(self._level == self._level[row]).n_unique()
        self._schedule.brackets(int(year[row]), values, persons)

    def brackets(self, year: Ints) -> tuple[Ints, list[Brackets]]:
        """Each row's position in a list of the schedules in use."""
        codes = self._codes(year)
        used = np.bincount(codes) > 0
        return (np.cumsum(used) - 1)[codes], [
            self._schedule.arrays.stacked.schedules[own] for own in np.flatnonzero(used)
        ]

    def rate(self, year: Ints, income: Floats) -> Floats:
        if self._schedule.step is None:
            return self._schedule.arrays.stacked.marginal(self._codes(year), income)
        step = self._schedule.step.at(income)
        return slope(self.due(year, income), self.due(year, income + step), step)

    def due(self, year: Ints, income: Floats) -> Floats:
        return self._schedule.arrays.stacked.due(self._codes(year), income)


def _label(value: object) -> str:
    whole = isinstance(value, bool) or (isinstance(value, float) and value.is_integer())
    return str(int(value)) if whole else str(value)  # type: ignore[call-overload]


def _loose(label: str) -> str:
    return str(int(label)) if label.isdecimal() else {"true": "1", "false": "0"}.get(label.lower(), label)
