"""The behavioral model: who is present, what each could earn, and what each chooses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.behavior import best_incomes, choice_rule, choose
from eti_panel.methods.new_incomes import brackets_in_blocks
from eti_panel.options.simulation import Behavior
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

_JUMP = 5.0


def shocks(behavior: Behavior, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Independent draws with mean 0 and variance 1."""
    if (degrees := behavior.student_t) is None:
        return rng.standard_normal(shape)
    scaled: Floats = rng.standard_t(degrees, shape) * np.sqrt(1 - 2 / degrees)
    return scaled


def _innovations(behavior: Behavior, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    draws = shocks(behavior, rng, shape)
    if behavior.jumps:
        draws *= np.where(rng.random(shape) < behavior.jumps, _JUMP, 1) / np.sqrt(1 + behavior.jumps * (_JUMP**2 - 1))
    return draws


def transitory(behavior: Behavior, rng: np.random.Generator, persons: int, years: int) -> Floats:
    """The transitory part of log potential income (Aronsson, Jenderny and Lanot, equation 9), (persons, years)."""
    weight = behavior.coefficient
    if behavior.process == "ma1":
        new = _innovations(behavior, rng, (years + 1, persons))
        path = (new[1:] + weight * new[:-1]) / np.sqrt(1 + weight**2)
    else:
        path = _innovations(behavior, rng, (years, persons))
        for year in range(1, years):
            path[year] = weight * path[year - 1] + np.sqrt(1 - weight**2) * path[year]
    scaled: Floats = behavior.spread * np.sqrt(1 - behavior.phi**2) * path.T
    return scaled


def presence(behavior: Behavior, rng: np.random.Generator, persons: int, years: int) -> Bools:
    """Who is in the register when, with shape (persons, years). Entry and exit do not depend on income."""
    enters, leaves, when_in, when_out = rng.random((4, persons))
    first = np.where(enters < behavior.entry, np.ceil(when_in * (years - 1)), 0)
    last = np.where(leaves < behavior.exit, first + np.floor(when_out * (years - 1 - first)), years - 1)
    present: Bools = (first[:, None] <= np.arange(years)) & (np.arange(years) <= last[:, None])
    return present


@dataclass(frozen=True)
class _Law:
    """The schedules that some rows choose under, and the prices of those schedules' years."""

    blocks: Sequence[tuple[slice, Callable[[Floats], Floats]]]
    """Some of the rows, and their incomes as a function of their log potential incomes."""
    log_prices: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame, year: Ints, tax: Tax, prices: Prices, elasticity: float) -> "_Law":
        blocks: list[tuple[slice, Callable[[Floats], Floats]]] = []
        for block, codes, table in brackets_in_blocks(rows, year, tax):
            if tax.has_brackets:
                rules = [choice_rule(brackets, elasticity) for brackets in table]
                blocks.append((block, partial(choose, rules, codes)))
            else:
                blocks.append((block, partial(best_incomes, table, codes, elasticity=elasticity)))
        return cls(blocks, -np.log(prices.real(np.ones(len(year)), year)))

    def choice(self, log_real_potential: Floats) -> Floats:
        """Nominal income."""
        incomes = log_real_potential + self.log_prices
        for block, chosen in self.blocks:
            incomes[block] = chosen(incomes[block])
        return incomes


@dataclass(frozen=True)
class Earners:
    """Person-years under their taxes, ready to earn an income in any number of draws. Arrays have one value a row."""

    behavior: Behavior
    person: Ints
    period: Ints
    """Years since the first."""
    law: _Law
    past_laws: Sequence[_Law]
    """For a slow response: the law of each period, for the rows of that period and later ones."""

    @classmethod
    def of(
        cls, behavior: Behavior, rows: pl.DataFrame, person: Ints, start: int, tax: Tax, prices: Prices
    ) -> "Earners":
        """`rows` holds the year and the tax's columns, `person` counts from 0, and `start` is the first year."""
        year, past_laws = rows.get_column(YEAR).to_numpy(), []
        for past in range(start, int(year.max()) + 1) if behavior.speed < 1 else ():
            later = rows.filter(year >= past)
            past_laws.append(_Law.of(later, np.full(later.height, past), tax, prices, behavior.elasticity))
        return cls(behavior, person, year - start, _Law.of(rows, year, tax, prices, behavior.elasticity), past_laws)

    def incomes(self, permanent: Floats, rng: np.random.Generator, drift: Floats | float = 0.0) -> Floats:
        """Nominal incomes, given the permanent part of each person's log potential income, around zero.

        `drift` is added to each row's log potential income.
        """
        behavior, years = self.behavior, int(self.period.max()) + 1
        levels = permanent[:, None] + transitory(behavior, rng, len(permanent), years)
        levels += behavior.mean + behavior.growth * np.arange(years)
        log_real = levels[self.person, self.period] + drift
        income = self._slow_choice(log_real) if self.past_laws else self.law.choice(log_real)
        if behavior.non_responders:
            log_potential = log_real + self.law.log_prices
            # One shift for all years gives both kinds the same mean, and lets no reform through.
            shift = np.mean(np.log(income) - log_potential)
            inert = (rng.random(len(permanent)) < behavior.non_responders)[self.person]
            income[inert] = np.exp(log_potential[inert] + shift)
        if behavior.noise:
            income *= np.exp(behavior.noise * rng.standard_normal(len(income)))
        return income

    def _slow_choice(self, log_real_potential: Floats) -> Floats:
        """A geometric mean of the real incomes that this year's potential would choose under each law so far."""
        log_real = np.zeros(len(self.period))
        for period, law in enumerate(self.past_laws):
            later = self.period >= period
            wanted = np.log(law.choice(log_real_potential[later])) - law.log_prices
            log_real[later] += (self.behavior.speed if period else 1) * (wanted - log_real[later])
        income: Floats = np.exp(log_real + self.law.log_prices)
        return income
