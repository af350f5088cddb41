"""Match the years of one partition into pairs, and apply the sample rules."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import PERSON, YEAR, resolve
from eti_panel.engine.samples import Flow, Sieve
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.brackets import reach
from eti_panel.options.panel import PanelOptions
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax, Taxpayers

_KINK = 0.005
"""The least jump in a differenced marginal rate that counts as a kink."""


@dataclass(frozen=True)
class Design:
    """All that a partition needs to become pairs."""

    options: PanelOptions
    tax: Tax
    prices: Prices
    income: str
    weight: str | None
    floors: Mapping[int, float] | None = None
    ceilings: Mapping[int, float] | None = None
    """Each year's nominal income at `min_percentile` and at `trim_percentile`."""


class History:
    """The person-years of one partition, with look-up by calendar year."""

    def __init__(self, frame: pl.DataFrame, income: str) -> None:
        self.frame = frame
        self.year: Ints = frame.get_column(YEAR).to_numpy()
        self.income: Floats = frame.get_column(income).to_numpy()
        # Years have four digits, so no offset of fewer than 1,000 years reaches another person.
        self._key = frame.get_column(PERSON).to_numpy() * 2**14 + self.year

    def find(self, rows: Ints, years_later: int) -> tuple[Ints, Bools]:
        """The same people's rows in another year, and whether each exists."""
        wanted = self._key[rows] + years_later
        found = np.clip(rows + years_later, 0, len(self._key) - 1)
        # Without a gap the row is just that far away; only the others need a search.
        gaps = np.flatnonzero(self._key[found] != wanted)
        found[gaps] = np.minimum(np.searchsorted(self._key, wanted[gaps]), len(self._key) - 1)
        return found, self._key[found] == wanted

    def column(self, name: str) -> pl.Series:
        return self.frame.get_column(resolve(name, self.frame.columns)).alias(name)

    def numbers(self, name: str) -> Floats:
        """With NaN for null."""
        return self.column(name).cast(pl.Float64).to_numpy()

    def known(self, names: Iterable[str], rows: Ints) -> Bools:
        known = np.ones(len(rows), np.bool_)
        for column in map(self.column, names):
            if column.has_nulls():
                known &= column.is_not_null().to_numpy()[rows]
        return known

    def taxpayers(self, tax: Tax, traits: Ints, amounts: Ints) -> Taxpayers:
        """People with the traits of one set of rows and the money inputs of another."""
        columns = {name: self.column(name)[traits] for name in (PERSON, *tax.by)}
        return tax.on(pl.DataFrame(columns | {name: self.column(name)[amounts] for name in tax.money}))


@dataclass(frozen=True)
class Pairs:
    """Rows of a `History`."""

    base: Ints
    end: Ints
    below: Ints
    """The base rows of the pairs that only a floor leaves out."""
    flow: Flow


def match_pairs(history: History, design: Design) -> Pairs:
    """Rules come after the match, so they cut no end year."""
    options = design.options
    end, exists = history.find(np.arange(history.frame.height), options.span)
    base, end = np.flatnonzero(exists), end[exists]
    income, year = history.income[base], history.year[base]
    sieve = Sieve(f"pairs of years {options.span} apart", len(base))
    sieve.require("positive income in both years", (income > 0) & (history.income[end] > 0))
    if options.where:
        sieve.require(f"where {options.where}", sql.holds(history.frame, options.where)[base])
    for column in map(history.column, options.unchanged):
        sieve.require(f"{column.name} is unchanged", column[base] == column[end])
    for name in options.advancing:
        values = history.numbers(name)
        sieve.require(f"{name} advances with the years", np.abs(values[end] - values[base] - options.span) <= 1 + 1e-9)
    for name in design.tax.columns:
        sieve.require(f"{name} is known in both years", history.known([name], base) & history.known([name], end))
    if design.weight:
        sieve.require("positive sampling weight", history.numbers(design.weight)[base] > 0)
    if design.ceilings is not None:
        person = history.column(PERSON).to_numpy()
        rich = np.bincount(person, history.income > _by_year(design.ceilings, history.year)) > 0
        sieve.require(f"never above percentile {options.trim_percentile:g}", ~rich[person[base]])
    if options.kink_distance:
        clear = np.zeros(len(base), np.bool_)
        clear[sieve.kept] = _clear_of_kinks(history, design.tax, base[sieve.kept], options.kink_distance)
        sieve.require(f"no kink within {100 * options.kink_distance:g}% of income", clear)
    # The floors come last, so that the truncation probit sees pairs that pass every other rule.
    eligible = sieve.kept.copy()
    if options.min_income is not None:
        enough = np.zeros(len(base), np.bool_)
        real = design.prices.real(income[eligible], year[eligible])
        enough[eligible] = real >= reach(np.array([options.min_income]))
        sieve.require(f"real income of at least {options.min_income:,.10g}", enough)
    if design.floors is not None:
        sieve.require(
            f"income of at least percentile {options.min_percentile:g}", income >= _by_year(design.floors, year)
        )
    return Pairs(base[sieve.kept], end[sieve.kept], base[eligible & ~sieve.kept], sieve.flow)


def _by_year(values: Mapping[int, float], year: Ints) -> Floats:
    """Infinite in a year without a value."""
    table = np.full(max([year.max(initial=0), *values]) + 1, np.inf)
    table[list(values)] = list(values.values())
    return table[year]


def _clear_of_kinks(history: History, tax: Tax, base: Ints, distance: float) -> Bools:
    """In the base year alone: a rule on the end year would select on the outcome."""
    people, year, income = history.taxpayers(tax, base, base), history.year[base], history.income[base]
    rates = [people.rate(year, income * (1 + step * distance)) for step in (-1, 0, 1)]
    clear: Bools = np.ptp(rates, axis=0) < (_KINK if tax.differenced else 1e-12)
    return clear
