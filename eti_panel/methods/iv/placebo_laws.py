"""A placebo law: each year has the real law of another year, and the regions swap theirs."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.tax.base import Base
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.groups import Group
from eti_panel.tax.prices import Prices
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

_FEWEST_REGIONS = 6
"""A column with fewer values, such as filing status, is taken for a kind of taxpayer, whose law stays with it."""


@dataclass(frozen=True)
class _Calendar:
    years: Sequence[int]
    shift: int
    prices: Prices

    def source(self, year: Ints) -> Ints:
        """The register's year `shift` places earlier. Past either end, the first or last law stays in force."""
        years = np.array(self.years)
        place = np.searchsorted(years, year) + np.minimum(year - years[0], 0)
        source: Ints = years.take(place - self.shift, mode="clip")
        return source

    def inflation(self, year: Ints) -> Floats:
        """From the source's prices to the year's."""
        return self.prices.at(year) / self.prices.at(self.source(year))

    def backdated(self, returns: pl.DataFrame, money: Sequence[str]) -> tuple[pl.DataFrame, Floats]:
        """The tax returns in their source's year and prices, and the inflation since."""
        year = returns.get_column(YEAR).to_numpy()
        inflation, source = self.inflation(year), pl.Series(YEAR, self.source(year), returns.schema[YEAR])
        return returns.with_columns(source, *(pl.col(name) / pl.Series(inflation) for name in money)), inflation


@dataclass(frozen=True, kw_only=True)
class _BorrowedBase(Base):
    """A base may name the year, nominal amounts and parameters, so it too is worked out as in the source's year."""

    actual: Base
    calendar: _Calendar

    def value(self, returns: pl.DataFrame) -> Floats:
        backdated, inflation = self._backdated(returns)
        return self.actual.value(backdated) * inflation

    def shares(self, returns: pl.DataFrame) -> Floats:
        return self.actual.shares(self._backdated(returns)[0]) if self.divisor else super().shares(returns)

    def _backdated(self, returns: pl.DataFrame) -> tuple[pl.DataFrame, Floats]:
        backdated, inflation = self.calendar.backdated(returns.select(YEAR, *self.by, *self.money), self.money)
        return self.parameters.beside(backdated) if self.parameters else backdated, inflation


def placebo_law(tax: Tax, prices: Prices, years: Sequence[int], shift: int) -> Tax:
    """Every reform comes `shift` of the register's `years` later. With 0, these years keep their law."""
    calendar = _Calendar(years, shift, prices)
    layers = [
        _schedule(layer, calendar) if isinstance(layer, Schedule) else _calculator(layer, calendar)
        for layer in tax.layers
    ]
    return replace(tax, layers=tuple(layers))


def _schedule(schedule: Schedule, calendar: _Calendar) -> Schedule:
    priced, swapped = calendar.prices.index, _swaps(schedule, calendar.shift)
    years = np.array(sorted({year for year, _ in schedule.table if priced is None or year in priced}))
    sources, inflations = (dict(zip(years, of(years), strict=True)) for of in (calendar.source, calendar.inflation))
    table, rates_at_end = {}, {}
    for year, group in schedule.table:
        source, inflation = (sources.get(year, year), swapped[group]), inflations.get(year, 1.0)
        if source not in schedule.table:
            # A region that does not exist in the other year keeps its law.
            source, inflation = (year, group), 1.0
        law = schedule.table[source]
        names = {name: start * inflation for name, start in law.names.items()}
        table[year, group] = replace(law, lower=law.lower * inflation, lump_sum=law.lump_sum * inflation, names=names)
        if source in schedule.rates_at_end:
            rates_at_end[year, group] = schedule.rates_at_end[source]
    base = schedule.base and _BorrowedBase(**vars(schedule.base), actual=schedule.base, calendar=calendar)
    return replace(schedule, table=table, rates_at_end=rates_at_end, base=base)


def _swaps(schedule: Schedule, shift: int) -> Mapping[Group, Group]:
    """A permutation among the groups that exist in the same years and differ only in their region."""
    years: dict[Group, set[int]] = defaultdict(set)
    for year, group in schedule.table:
        years[group].add(year)
    kinds = [i for i in range(len(schedule.by)) if len({group[i] for group in years}) < _FEWEST_REGIONS]
    alike = defaultdict(list)
    for group in sorted(years):
        alike[tuple(group[i] for i in kinds), frozenset(years[group])].append(group)
    swapped: dict[Group, Group] = {}
    for groups in alike.values():
        # The same seed for all, so that a region's singles and couples get the law of the same other region.
        order = np.random.default_rng(shift % 2**32).permutation(len(groups)) if shift else range(len(groups))
        swapped |= {group: groups[other] for group, other in zip(groups, order, strict=True)}
    return swapped


def _calculator(calculator: Calculator, calendar: _Calendar) -> Calculator:
    return replace(calculator, compute=partial(_borrowed, calculator.compute, calculator.money, calendar))


def _borrowed(
    compute: Callable[[pl.DataFrame], Floats], money: Sequence[str], calendar: _Calendar, rows: pl.DataFrame
) -> Floats:
    backdated, inflation = calendar.backdated(rows, money)
    return compute(backdated) * inflation
