"""One layer of tax: piecewise-linear brackets for each year and group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine import contracts
from eti_panel.engine.keys import factorize, split
from eti_panel.engine.partitions import PERSON, YEAR, resolve
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import Brackets, reach
from eti_panel.files.read import Kind, read_table
from eti_panel.hints import quoted
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions
from eti_panel.tax.differences import Step, slope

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

    @classmethod
    def read(cls, source: Source, options: ReaderOptions, by: tuple[str, ...]) -> "Schedule":
        label = " ".join(["The schedule", *source.patterns])
        by = tuple(name for name in by if name.lower() != YEAR)
        columns: dict[str, Kind] = {YEAR: "integer", **dict.fromkeys(by, "any"), "lower": "number", "rate": "rate"}
        frame = read_table(source, options, columns, {"lump_sum": "number"})
        frame = frame.with_columns(pl.col(YEAR).cast(pl.Int64), pl.exclude(YEAR, *by).cast(pl.Float64))
        contracts.enforce("schedule", frame, label)
        return cls.of(frame, by, label)

    @classmethod
    def of(cls, frame: pl.DataFrame, by: tuple[str, ...] = (), label: str = "The schedule") -> "Schedule":
        """From a frame that meets the schedule's contract."""
        for name in by:
            if frame.get_column(name).has_nulls():
                raise DataError(f"{label} has rows without a value for '{name}'.")
        table = {}
        for (year, *group), rows in split(frame.sort("lower"), [YEAR, *by]):
            lower, rate = (rows.get_column(name).cast(pl.Float64).to_numpy() for name in ("lower", "rate"))
            if (np.diff(lower) == 0).any():
                raise DataError(
                    f"{label} has two rows with the same `lower` in {year}. If it holds several groups, "
                    "name their columns in `by`."
                )
            lumps = rows["lump_sum"].fill_null(0).to_numpy() if "lump_sum" in rows else np.zeros(rows.height)
            table[year, tuple(map(_label, group))] = Brackets(lower, rate, lumps.astype(float))
        return cls(label, by, table)

    def brackets(self, year: int, values: Mapping[str, Any], persons: int = 0) -> Brackets:
        """The brackets of one year and group. A number in the register matches `01` in the schedule, and back."""
        group = tuple(_label(values[name]) for name in self.by)
        if (found := self.table.get((year, group))) is not None:
            return found
        alike = {own for _, own in self.table if tuple(map(_loose, own)) == tuple(map(_loose, group))}
        if len(alike) == 1 and (found := self.table.get((year, next(iter(alike))))) is not None:
            return found
        if not any(own == year for own, _ in self.table):
            raise DataError(f"{self.label} lacks the year {year}.")
        if alike or persons >= _NAMEABLE:
            named = ", ".join(f"{name} = {value}" for name, value in zip(self.by, group, strict=True))
            raise DataError(f"{self.label} lacks the group {named} in {year}.")
        raise DataError(f"{self.label} lacks, in {year}, a group of {quoted(self.by)} that the register has.")

    def on(self, frame: pl.DataFrame) -> "ScheduledRows":
        return ScheduledRows(self, frame)


class ScheduledRows:
    """A schedule applied to the groups of a frame's rows."""

    def __init__(self, schedule: Schedule, frame: pl.DataFrame) -> None:
        self._schedule = schedule
        self._frame = frame
        traits = [frame.get_column(resolve(name, frame.columns)).alias(name) for name in schedule.by]
        self._group, levels = factorize(pl.DataFrame(traits) if traits else frame, schedule.by)
        self._levels = levels.rows(named=True) or [{}]

    def brackets(self, year: Ints) -> tuple[Ints, list[Brackets]]:
        """Each row's position in a list of the schedules in use."""
        if not len(year):
            return year, []
        first, groups = int(year.min()), len(self._levels)
        cell = (year - first) * groups + (self._group if self._schedule.by else 0)
        used = np.bincount(cell) > 0
        return (np.cumsum(used) - 1)[cell], [self._find(first, int(own)) for own in np.flatnonzero(used)]

    def _find(self, first: int, own: int) -> Brackets:
        offset, group = divmod(own, len(self._levels))
        try:
            return self._schedule.brackets(first + offset, self._levels[group])
        except DataError:
            persons = self._frame[PERSON].filter(self._group == group).n_unique() if PERSON in self._frame else 0
        return self._schedule.brackets(first + offset, self._levels[group], persons)

    def rate(self, year: Ints, income: Floats) -> Floats:
        if self._schedule.step is None:
            return self._bracket_rate(year, income)
        step = self._schedule.step.at(income)
        return slope(self.due(year, income), self.due(year, income + step), step)

    def _bracket_rate(self, year: Ints, income: Floats) -> Floats:
        """A binary search of all rows at once, each in its own schedule's row of a padded table."""
        codes, schedules = self.brackets(year)
        depth = max((len(own.lower) for own in schedules), default=0).bit_length()
        lower, rate = np.full((len(schedules), 2**depth), np.inf), np.zeros((len(schedules), 2**depth))
        for row, own in enumerate(schedules):
            lower[row, 1 : len(own.lower) + 1], rate[row, 1 : len(own.lower) + 1] = reach(own.lower), own.rate
        position = codes << depth
        for level in reversed(range(depth)):
            position += (income >= lower.ravel()[2**level :].take(position)) * 2**level
        return rate.take(position)

    def due(self, year: Ints, income: Floats) -> Floats:
        codes, schedules = self.brackets(year)
        order = np.argsort(codes, kind="stable")
        due = np.empty(len(income))
        for own, rows in zip(schedules, np.split(order, np.cumsum(np.bincount(codes)))[:-1], strict=True):
            due[rows] = own.due(income[rows])
        return due


def _label(value: object) -> str:
    whole = isinstance(value, bool) or (isinstance(value, float) and value.is_integer())
    return str(int(value)) if whole else str(value)  # type: ignore[call-overload]


def _loose(label: str) -> str:
    return str(int(label)) if label.isdecimal() else {"true": "1", "false": "0"}.get(label.lower(), label)
