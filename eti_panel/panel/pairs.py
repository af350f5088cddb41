"""Match the years of one partition into pairs, and apply the sample rules."""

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
from eti_panel.tax.system import Tax


@dataclass(frozen=True)
class Design:
    """All that a partition needs to become pairs."""

    options: PanelOptions
    tax: Tax
    prices: Prices
    income: str
    weight: str | None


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


def match_pairs(history: History, design: Design) -> tuple[Ints, Ints, Flow]:
    """The base and end rows of the pairs that pass the rules. Rules come after the match, so they cut no end year."""
    options = design.options
    end, exists = history.find(np.arange(history.frame.height), options.span)
    base, end = np.flatnonzero(exists), end[exists]
    sieve = Sieve(f"pairs of years {options.span} apart", len(base))
    sieve.require("positive income in both years", (history.income[base] > 0) & (history.income[end] > 0))
    if options.where:
        sieve.require(f"where {options.where}", sql.holds(history.frame, options.where).gather(base))
    if options.min_income is not None:
        rich = np.zeros(len(base), np.bool_)
        real = design.prices.real(history.income[base[sieve.kept]], history.year[base[sieve.kept]])
        rich[sieve.kept] = real >= reach(np.array([options.min_income]))
        sieve.require(f"real income of at least {options.min_income:,.10g}", rich)
    for column in map(history.column, options.unchanged):
        sieve.require(f"{column.name} is unchanged", column.gather(base) == column.gather(end))
    for column in map(history.column, design.tax.columns):
        known = column.is_not_null().to_numpy()
        sieve.require(f"{column.name} is known in both years", known[base] & known[end])
    if design.weight:
        sieve.require("positive sampling weight", history.column(design.weight).gather(base) > 0)
    return base[sieve.kept], end[sieve.kept], sieve.flow
