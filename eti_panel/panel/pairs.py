"""Match the years of one partition into pairs, and apply the sample rules."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eti_panel.engine import sql
from eti_panel.engine.partitions import PERSON
from eti_panel.engine.samples import Flow, Sieve
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.brackets import reach
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.history import History
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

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


@dataclass(frozen=True)
class Pairs:
    base: History
    end: History
    below: History
    """The base rows of the pairs that only a floor leaves out."""
    flow: Flow


def match_pairs(history: History, design: Design) -> Pairs:
    """Rules come after the match, so they cut no end year."""
    options = design.options
    end, exists = history.find(options.span)
    base = history.where(exists)
    sieve = Sieve(f"pairs of years {options.span} apart", base.rows)
    sieve.require("positive income in both years", (base.income > 0) & (end.income > 0))
    if options.where:
        sieve.require(f"where {options.where}", sql.holds(history.select_narrow(), options.where).filter(exists))
    for name in options.unchanged:
        sieve.require(f"{name} is unchanged", base.column(name) == end.column(name))
    for name in options.advancing:
        advance = end.numbers(name) - base.numbers(name)
        sieve.require(f"{name} advances with the years", np.abs(advance - options.span) <= 1 + 1e-9)
    for name in design.tax.columns:
        sieve.require(f"{name} is known in both years", base.known([name]) & end.known([name]))
    if design.weight:
        sieve.require("positive sampling weight", base.numbers(design.weight) > 0)
    if design.ceilings is not None:
        person = history.column(PERSON).to_numpy()
        rich = np.bincount(person, history.income > _by_year(design.ceilings, history.year)) > 0
        sieve.require(f"never above percentile {options.trim_percentile:g}", ~rich[person[exists]])
    if options.kink_distance:
        clear = np.zeros(base.rows, np.bool_)
        clear[sieve.kept] = _clear_of_kinks(base.where(sieve.kept), design.tax, options.kink_distance)
        sieve.require(f"no kink within {100 * options.kink_distance:g}% of income", clear)
    # The floors come last, so that the truncation probit sees pairs that pass every other rule.
    eligible = sieve.kept.copy()
    if options.min_income is not None:
        enough, own = np.zeros(base.rows, np.bool_), base.where(eligible)
        enough[eligible] = design.prices.real(own.income, own.year) >= reach(np.array([options.min_income]))
        sieve.require(f"real income of at least {options.min_income:,.10g}", enough)
    if design.floors is not None:
        floor = _by_year(design.floors, base.year)
        sieve.require(f"income of at least percentile {options.min_percentile:g}", base.income >= floor)
    return Pairs(base.where(sieve.kept), end.where(sieve.kept), base.where(eligible & ~sieve.kept), sieve.flow)


def _by_year(values: Mapping[int, float], year: Ints) -> Floats:
    """Infinite in a year without a value."""
    table = np.full(max([year.max(initial=0), *values]) + 1, np.inf)
    table[list(values)] = list(values.values())
    return table[year]


def _clear_of_kinks(base: History, tax: Tax, distance: float) -> Bools:
    """In the base year alone: a rule on the end year would select on the outcome."""
    people = base.taxpayers(tax, base)
    rates = [people.rate(base.year, base.income * (1 + step * distance)) for step in (-1, 0, 1)]
    clear: Bools = np.ptp(rates, axis=0) < (_KINK if tax.differenced else 1e-12)
    return clear
