"""One layer of tax: brackets for each year and group."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine.ladders import Ladders
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.brackets import Brackets, beyond, reach
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.base import BASE, DIVISOR, Base, gain_column
from eti_panel.tax.differences import DECIMALS, Step
from eti_panel.tax.filing import DUE, MARGINAL, TAXED, Filing, added, margin_column
from eti_panel.tax.groups import Entries, Group, spelled
from eti_panel.tax.schedule_file import read_schedule

Key: TypeAlias = tuple[int, Group]
_AMOUNT, _RUNG, _RATE, _TAX, _TAX_BEFORE = "__amount", "__rung", "__layer_rate", "__layer_tax", "__layer_tax_before"


@dataclass(frozen=True)
class Schedule:
    label: str
    by: tuple[str, ...]
    table: Mapping[Key, Brackets]
    step: Step | None = None
    """Set to take marginal rates by finite difference."""
    warnings: tuple[str, ...] = ()
    rates_at_end: Mapping[Key, Floats] = field(default_factory=dict)
    """Where some rate rises within its bracket: the rate that each bracket ends on."""
    base: Base | None = None
    """None taxes the register's income, whole."""
    income: str = ""

    @classmethod
    def read(cls, options: TaxOptions) -> "Schedule":
        assert options.schedule is not None
        label = " ".join(["The schedule", *options.schedule.patterns])
        by = tuple(name for name in options.by if name.lower() != YEAR)
        frame, warnings = read_schedule(options.schedule, options, by, label)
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
        rate_end = (
            frame["rate_end"].cast(pl.Float64).fill_null(frame["rate"]).to_numpy() if "rate_end" in frame else rate
        )
        names = frame["name"].cast(pl.String).to_list() if "name" in frame and "name" not in by else [None] * len(rate)
        members: dict[Key, list[int]] = {}
        for row, (year, *group) in enumerate(frame[[YEAR, *by]].iter_rows()):
            members.setdefault((year, tuple(map(spelled, group))), []).append(row)
        table = {}
        for (year, labels), rows in members.items():
            if len(set(lower[rows])) < len(rows):
                raise DataError(
                    f"{label} has two rows with the same `lower` in {year}. If it holds several groups, "
                    "name their columns in `by`."
                )
            if rate_end[rows[-1]] != rate[rows[-1]]:
                raise DataError(f"{label} has a `rate_end` in its top bracket of {year}, which has no end.")
            # A name that several brackets share marks where the first of them starts.
            named = {str(names[row]): float(lower[row]) for row in reversed(rows) if names[row]}
            table[year, labels] = Brackets(lower[rows], rate[rows], lump_sum[rows], named)
        rising = {key: rate_end[rows] for key, rows in members.items() if (rate_end[rows] != rate[rows]).any()}
        return cls(label, by, table, rates_at_end=rising)

    @property
    def is_plain(self) -> bool:
        """Whether `table` holds the very brackets that people face along their income."""
        return self.base is None and not self.rates_at_end

    @cached_property
    def entries(self) -> Entries:
        return Entries(self.label, self.by, self.table)

    def brackets(self, year: int, values: Mapping[str, Any]) -> Brackets:
        return self.listed[self.entries.of(year, values)]

    @cached_property
    def listed(self) -> list[Brackets]:
        """By entry."""
        return list(self.table.values())

    def assess(self, rows: pl.LazyFrame, filing: Filing, entry: str) -> pl.LazyFrame:
        """Add this layer to the totals that the filing asks for. `entry` names a column for the layer's own use."""
        rows = self.entries.with_entry(rows, filing.columns, entry)
        extra = self.step.in_plan(pl.col(TAXED)) if self.step else pl.lit(1.0)
        if self.base:
            rows, base, shares = self.base.with_base(rows, filing, self.step), pl.col(BASE), pl.col(DIVISOR)
            gains = {rate: pl.col(gain_column(rate)) for rate in filing.directions("", "")}
        else:
            base, shares = pl.col(TAXED), None
            gains = {MARGINAL: extra} if filing.rate else {}
            for name, direction in filing.margins.items():
                gains[margin_column(name)] = direction.get(self.income.lower(), 0.0) * extra
        if filing.due or self.step:
            rows = self._tables.with_tax(rows, entry, base, shares).with_columns(pl.col(_TAX).alias(_TAX_BEFORE))
            rows = added(rows, {DUE: pl.col(_TAX)} if filing.due else {})
        for total, gain in gains.items():
            if self.step:
                rows = self._tables.with_tax(rows, entry, base + gain, shares)
                rate = ((pl.col(_TAX) - pl.col(_TAX_BEFORE)) / extra).round(DECIMALS)
                rows = added(rows, {total: pl.when(rate.abs() < 1).then(rate)})
            else:
                # A margin that lowers the base leaves a threshold downwards.
                plain = total == MARGINAL and not self.base
                rows = self._tables.with_rate(rows, entry, base if plain else _nudged(base, gain), shares)
                rows = added(rows, {total: pl.col(_RATE) if plain else pl.col(_RATE) * gain})
        return rows

    @cached_property
    def _tables(self) -> "_Tables":
        return _Tables(self.listed, [self.rates_at_end.get(key, brackets.rate) for key, brackets in self.table.items()])


def _nudged(base: pl.Expr, gain: pl.Expr) -> pl.Expr:
    return pl.when(gain < 0).then(base - (1e-11 * base.abs() + 1e-9)).otherwise(base)


class _Tables:
    """The brackets of all years and groups as look-up tables. `shares` is the divisor, if there is one."""

    def __init__(self, schedules: list[Brackets], rates_at_end: list[Floats]) -> None:
        self._schedules = schedules
        self._reached = Ladders([reach(brackets.lower) for brackets in schedules])
        self._lower = self._reached.table(brackets.lower for brackets in schedules)
        self._rate = self._reached.table(brackets.rate for brackets in schedules)
        self._widths = [np.diff(brackets.lower) for brackets in schedules]
        self._rises = [(end - brackets.rate)[:-1] for brackets, end in zip(schedules, rates_at_end, strict=True)]
        self._slope = None
        if any(rise.any() for rise in self._rises):
            self._slope = self._reached.table(map(np.divide, self._rises, self._widths))

    def with_rate(self, rows: pl.LazyFrame, entry: str, base: pl.Expr, shares: pl.Expr | None) -> pl.LazyFrame:
        rate = _at(self._rate)
        if self._slope is not None:
            rate += _at(self._slope) * (pl.col(_AMOUNT) - _at(self._lower))
        return self._climb(rows, entry, base, shares).with_columns(rate.alias(_RATE))

    def with_tax(self, rows: pl.LazyFrame, entry: str, base: pl.Expr, shares: pl.Expr | None) -> pl.LazyFrame:
        inside = pl.col(_AMOUNT) - _at(self._lower)
        tax = _at(self._at_lower) + _at(self._rate) * inside
        if self._slope is not None:
            tax += _at(self._slope) * inside * inside / 2
        rows = self._climb(rows, entry, base, shares).with_columns(tax.alias(_TAX))
        if self._notches:
            passed, lump_sums = self._notches
            rows = added(passed.climb(rows, pl.col(entry), pl.col(_AMOUNT), _RUNG), {_TAX: _at(lump_sums)})
        return rows if shares is None else rows.with_columns(pl.col(_TAX) * shares)

    def _climb(self, rows: pl.LazyFrame, entry: str, base: pl.Expr, shares: pl.Expr | None) -> pl.LazyFrame:
        rows = rows.with_columns((base if shares is None else base / shares).alias(_AMOUNT))
        return self._reached.climb(rows, pl.col(entry), pl.col(_AMOUNT), _RUNG)

    @cached_property
    def _at_lower(self) -> pl.Series:
        return self._reached.table(
            brackets.at_lower + np.append(0, np.cumsum(rise * width / 2))
            for brackets, rise, width in zip(self._schedules, self._rises, self._widths, strict=True)
        )

    @cached_property
    def _notches(self) -> tuple[Ladders, pl.Series] | None:
        if not any(brackets.lump_sum.any() for brackets in self._schedules):
            return None
        passed = Ladders([beyond(brackets.lower) for brackets in self._schedules])
        return passed, passed.table(np.cumsum(brackets.lump_sum) for brackets in self._schedules)


def _at(table: pl.Series) -> pl.Expr:
    return pl.lit(table).gather(_RUNG)
