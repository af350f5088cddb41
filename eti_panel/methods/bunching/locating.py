"""Each row's kink: from the options, from its year's schedule, from its own column, or from its traced brackets."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey, factorize
from eti_panel.engine.partitions import YEAR, find
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.brackets import BracketTable
from eti_panel.methods.bunching.kinks import Kink, find_kinks, given_threshold, no_such_name, required_tax
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.personal import PersonalKinks
from eti_panel.tax.base import Base
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

Formula = TypeVar("Formula", Base, Calculator)
_AT = 1e-7
"""A traced threshold has nine digits."""
_HIGHEST_RATE = 0.99
_ENOUGH = 500


@dataclass(frozen=True)
class Locator:
    spec: BunchingOptions
    tax: Tax | None
    income: str
    """The column that bunches."""
    axis: str
    """The column along which the tax has its brackets. It rises one for one with `income`."""
    seen: dict[GroupKey, Kink] = field(default_factory=dict)
    """Only a memo: every partition has much the same years and schedules, and summing their layers is slow."""

    @classmethod
    def of(cls, spec: BunchingOptions, tax: Tax | None, register_income: str) -> "Locator":
        income = spec.income or register_income
        if not spec.needs_schedule:
            return cls(spec, None, income, income)
        if (tax := required_tax(spec, tax)).has_brackets:
            return cls(spec, tax, income, income)
        tax, axis = _along(tax, income, register_income)
        return cls(spec, tax, income, axis)

    @property
    def personal(self) -> bool:
        return isinstance(self.spec.kink, str) or not (self.tax is None or self.tax.has_brackets)

    @property
    def required(self) -> list[str]:
        """What a row must have a value in."""
        return [self.income, self.axis, *self.spec.amounts, *(self.tax.required if self.tax else ())]

    @property
    def columns(self) -> list[str]:
        return [*self.required, *(self.tax.columns if self.tax else ())]

    def shared(self, frame: pl.DataFrame) -> tuple[Ints, list[Kink]]:
        """Each row's position in a list of distinct kinks."""
        cell, cells = factorize(frame, list(dict.fromkeys([YEAR, *(self.tax.by if self.tax else ())])))
        keys = cells.rows()
        try:
            if new := [i for i, key in enumerate(keys) if key not in self.seen]:
                self.seen.update(zip([keys[i] for i in new], find_kinks(self.spec, self.tax, cells[new]), strict=True))
        except DataError:
            # Given the people themselves, the schedule can name a missing group that enough of them share.
            if self.tax:
                self.tax.on(frame).brackets(frame.get_column(YEAR).to_numpy())
            raise
        numbers: dict[Kink, int] = {}
        position = np.array([numbers.setdefault(self.seen[key], len(numbers)) for key in keys])
        return position.take(cell), list(numbers)

    def of_persons(self, frame: pl.DataFrame) -> tuple[PersonalKinks, Bools]:
        """Each row's kink, and whether it has one. Takes a few kB a row under a traced law."""
        spec, years = self.spec, frame[YEAR].to_numpy()
        if isinstance(spec.kink, str):
            kink = frame[spec.kink].cast(pl.Float64).to_numpy()
        elif isinstance(spec.kink, dict):
            kink = _yearly(years, spec.kink.__getitem__)
        else:
            kink = np.full(len(years), spec.kink or np.nan)
        if self.tax is None:
            nothing = np.zeros(len(kink))
            kinks = PersonalKinks(kink, nothing, nothing, nothing, np.zeros((4, len(kink), 0)))
        else:
            kinks = self._traced(self.tax, frame, kink)
        if spec.rates is not None:
            below = _yearly(years, lambda year: given_threshold(spec, year, 1.0).below)
            above = _yearly(years, lambda year: given_threshold(spec, year, 1.0).above)
            jump = ((above - below) * kinks.income + spec.lump_sum) * spec.notch
            kinks = replace(kinks, below=below, above=above, jump=jump)
        bends = kinks.jump > 0 if spec.notch else (kinks.above > kinks.below + 1e-9) & (kinks.jump == 0)
        return kinks, bends & (kinks.income > 0) & (np.maximum(kinks.below, kinks.above) < _HIGHEST_RATE)

    def _traced(self, tax: Tax, frame: pl.DataFrame, kink: Floats) -> PersonalKinks:
        codes, table = tax.on(frame, scale=False).bracket_table(frame[YEAR].to_numpy())
        shift = (frame[self.income].cast(pl.Float64) - frame[self.axis].cast(pl.Float64)).to_numpy()
        if self.spec.bracket is not None:
            kink = self._start(table, tax)[codes] + shift
            self._require_one_for_one(tax, kink)
        falls = -np.diff(np.log1p(-np.minimum(table.rate, _HIGHEST_RATE)), prepend=0) * np.isfinite(table.lower)
        with np.errstate(invalid="ignore"):
            gaps = np.diff(table.lower, prepend=0), np.diff(table.lower, append=np.inf)
            extent = np.where(table.smooth & np.isfinite(table.lower), np.fmin(*gaps), 0)
        others = np.array([table.lower, falls, table.lump_sum, extent])[:, codes]
        others[0] += shift[:, None]
        here = (np.abs(others[0] - kink[:, None]) <= _AT * kink[:, None]) & (others[3] == 0)
        wedge = np.nan_to_num(others[1] * (others[0] < kink[:, None]) * ~here).sum(axis=1)
        below, above = -np.expm1(-wedge), -np.expm1(-wedge - (others[1] * here).sum(axis=1))
        jump = (others[2] * here).sum(axis=1)
        others[1:3] *= ~here
        return PersonalKinks(kink, below, above, jump, others)

    def _start(self, table: BracketTable, tax: Tax) -> Floats:
        """Where `bracket` starts in each schedule; NaN where there is none."""
        if isinstance(bracket := self.spec.bracket, str):
            if bracket not in (names := bracket_names(tax)):
                raise no_such_name(self.spec, names)
            return table.names.get(bracket, np.full(len(table), np.nan))
        assert bracket is not None
        real = np.isfinite(table.lower) & ~table.smooth & ((np.abs(table.rises) > 1e-12) | (table.lump_sum != 0))
        real[:, 0] = True
        wanted = real & (
            np.cumsum(real, axis=1) - 1 == (bracket if bracket >= 0 else real.sum(axis=1)[:, None] + bracket)
        )
        return np.where(wanted.any(axis=1), np.where(wanted, table.lower, 0).sum(axis=1), np.nan)

    def _require_one_for_one(self, tax: Tax, kink: Floats) -> None:
        """A column that the tax does not read can only be one of its bases, in which people share their threshold."""
        known = kink[np.isfinite(kink)]
        unread = not find(self.income, tax.columns) and len(known) > _ENOUGH
        if unread and len(np.unique(known.round(1))) > len(known) / 2:
            raise StudyError(
                f"[[bunching]] '{self.spec.name}': no layer of the tax reads '{self.income}', and it is no base that "
                f"rises one for one with '{self.axis}', so `bracket` cannot be placed in it. Leave `income` out, or "
                "give `kink` and `rates`."
            )


def bracket_names(tax: Tax) -> list[str]:
    schedules = (layer for layer in tax.layers if not isinstance(layer, Calculator))
    return sorted({name for layer in schedules for brackets in layer.table.values() for name in brackets.names})


def _yearly(years: Ints, value: Callable[[int], float]) -> Floats:
    distinct, position = np.unique(years, return_inverse=True)
    return np.array([value(year) for year in distinct.tolist()], float)[position]


def _along(tax: Tax, amount: str, income: str) -> tuple[Tax, str]:
    """The tax on more of `amount`, and the column along which to trace it."""
    margins = [income, *(formula.margin for formula in tax.formulas)]
    if find(amount, margins) or not find(amount, tax.columns):
        return tax, income
    # As for a margin's rate, the register's income moves too only where the amount is known to be a part of it.
    part = any({amount.lower(), income.lower()} <= set(direction) for direction in tax.margins.values())

    def moved(formula: Formula) -> Formula | None:
        if not (name := find(amount, [*formula.by, *formula.money])):
            return replace(formula, margin=formula.money[0]) if part else None
        money = tuple(dict.fromkeys([*formula.money, name] if part else [name, *formula.money]))
        return replace(formula, by=tuple(trait for trait in formula.by if trait != name), money=money, margin=name)

    layers: list[Schedule | Calculator] = []
    for layer in tax.layers:
        if isinstance(layer, Calculator):
            layers += filter(None, [moved(layer)])
        elif (base := layer.base and moved(layer.base)) or part:
            layers.append(replace(layer, base=base))
    return Tax(tuple(layers)), income if part else amount
