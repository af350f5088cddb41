"""The register as it would be under a placebo law: the same people and shocks, responding to other rates."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.partitions import PERSON, YEAR, Partition, Store
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.kink_blur import EDGES, kink_blur
from eti_panel.estimators.placebo import Response
from eti_panel.registers.register import Register
from eti_panel.tax.system import Tax

FEWEST_BUNCHERS = 100
_BLOCK = 2**17
"""Rows whose brackets are held at once, since each row may have its own."""


def earning(frame: pl.DataFrame, income: str, tax: Tax) -> pl.Series:
    """Whether each row has a positive income and all that its tax needs."""
    known = [pl.col(name).is_not_null() for name in tax.columns]
    return frame.select(pl.all_horizontal(pl.col(income) > 0, *known).fill_null(False)).to_series()


def for_tax(part: Partition, income: str, tax: Tax) -> pl.DataFrame:
    return part.read(dict.fromkeys([PERSON, YEAR, income, *tax.columns]))


def observed_blur(register: Register, tax: Tax, workers: Workers, fewest: int = FEWEST_BUNCHERS) -> float | None:
    """The optimization error that the register's bunching shows, over all kinks where the rate rises."""
    return kink_blur(workers.total(partial(_around_kinks, register.income, tax), register.parts), fewest)


def _around_kinks(income: str, tax: Tax, part: Partition) -> Floats:
    frame, counts = for_tax(part, income, tax), np.zeros(len(EDGES) - 1)
    for rows in frame.filter(earning(frame, income, tax)).iter_slices(_BLOCK):
        codes, lower, rate = _brackets(rows, tax)
        rising = (np.diff(rate, prepend=0) > 0) & (lower > 0)
        log_income = np.log(rows.get_column(income).to_numpy())
        for kink in np.log(np.where(rising, lower, np.inf)).T[rising.any(axis=0)]:
            counts += np.histogram(log_income - kink.take(codes), len(counts), (EDGES[0], EDGES[-1]))[0]
    return counts


@dataclass(frozen=True)
class Move:
    """From the incomes chosen under one law to those that the same people would choose under another."""

    actual: Tax
    placebo: Tax
    elasticity: float
    blur: float

    def register(self, register: Register, workers: Workers, store: Store) -> Register:
        task = partial(self._partition, register.income, store)
        return replace(register, parts=tuple(workers.map(task, list(enumerate(register.parts)))))

    def _partition(self, income: str, store: Store, job: tuple[int, Partition]) -> Partition:
        number, part = job
        taxed = for_tax(part, income, self.actual)
        earns, factor = earning(taxed, income, self.actual), np.ones(part.rows)
        if earns.any():
            blocks = taxed.filter(earns).iter_slices(_BLOCK)
            factor[earns.to_numpy()] = np.concatenate([self._factor(rows, income) for rows in blocks])
        frame = part.read().with_columns(pl.col(income) * pl.Series(factor))
        return store.put(f"placebo-{number:05}", frame)

    def _factor(self, rows: pl.DataFrame, income: str) -> Floats:
        log_income = np.log(rows.get_column(income).to_numpy())
        codes, lower, rate = _brackets(rows, self.actual)
        potential = Response.of(lower, rate, self.elasticity, self.blur).removed(codes, log_income)
        codes, lower, rate = _brackets(rows, self.placebo)
        moved = Response.of(lower, rate, self.elasticity, self.blur).added(codes, potential)
        # Rounding must not push those at a kink that stays to its other side.
        return np.exp(np.round(moved - log_income, 11))


def _brackets(rows: pl.DataFrame, tax: Tax) -> tuple[Ints, Floats, Floats]:
    """Each row's schedule, and the schedules' thresholds and rates, padded with infinite thresholds."""
    codes, schedules = tax.on(rows).brackets(rows.get_column(YEAR).to_numpy())
    shape = len(schedules), max(len(brackets.lower) for brackets in schedules)
    lower, rate = np.full(shape, np.inf), np.zeros(shape)
    for row, brackets in enumerate(schedules):
        lower[row, : len(brackets.lower)], rate[row, : len(brackets.rate)] = brackets.lower, brackets.rate
    return codes, lower, rate
