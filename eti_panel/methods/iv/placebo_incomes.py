"""The register as it would be under a placebo law: the same people and shocks, responding to other rates."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR, Partition, Store
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.kink_blur import EDGES, kink_blur
from eti_panel.estimators.placebo import Response
from eti_panel.methods.new_incomes import brackets_in_blocks, earners, with_incomes
from eti_panel.registers.register import Register
from eti_panel.tax.system import Tax

FEWEST_BUNCHERS = 100


def observed_blur(register: Register, tax: Tax, workers: Workers, fewest: int = FEWEST_BUNCHERS) -> float | None:
    """The optimization error that the register's bunching shows, over all kinks where the rate jumps up."""
    return kink_blur(workers.total(partial(_around_kinks, register.income, tax), register.parts), fewest)


def _around_kinks(income: str, tax: Tax, part: Partition) -> Floats:
    rows, counts = earners(part, income, tax)[1], np.zeros(len(EDGES) - 1)
    log_income = np.log(rows.get_column(income).to_numpy())
    for block, codes, table in brackets_in_blocks(rows, rows.get_column(YEAR).to_numpy(), tax):
        rising = (table.rises > 0) & (table.lower > 0) & ~table.smooth
        for kink in np.log(np.where(rising, table.lower, np.inf)).T[rising.any(axis=0)]:
            counts += np.histogram(log_income[block] - kink.take(codes), len(counts), (EDGES[0], EDGES[-1]))[0]
    return counts


@dataclass(frozen=True)
class Potentials:
    """A register's incomes with the response to the actual law taken out."""

    register: Register
    elasticity: float
    blur: float
    parts: tuple[Partition, ...]
    """For each of the register's: the log potential income of its earners."""

    @classmethod
    def of(
        cls, register: Register, tax: Tax, elasticity: float, blur: float, workers: Workers, store: Store
    ) -> "Potentials":
        task = partial(_without_response, register.income, tax, elasticity, blur, store)
        return cls(register, elasticity, blur, tuple(workers.map(task, list(enumerate(register.parts)))))

    def under(self, law: Tax, workers: Workers, store: Store) -> Register:
        """With the incomes that the same people would choose under another law."""
        register = self.register
        task = partial(_with_response, replace(register, parts=()), law, self.elasticity, self.blur, store)
        jobs = list(enumerate(zip(register.parts, self.parts, strict=True)))
        return replace(register, parts=tuple(workers.map(task, jobs)))


def _without_response(
    income: str, tax: Tax, elasticity: float, blur: float, store: Store, job: tuple[int, Partition]
) -> Partition:
    number, part = job
    earns, rows = earners(part, income, tax)
    logs, potential = np.log(rows.get_column(income).to_numpy()), np.full(len(earns), np.nan)
    for block, codes, table in brackets_in_blocks(rows, rows.get_column(YEAR).to_numpy(), tax):
        logs[block] = Response.of(table, elasticity, blur).removed(codes, logs[block])
    potential[earns] = logs
    return store.put(f"potential-{number:05}", pl.DataFrame({"potential": potential}))


def _with_response(
    register: Register,
    law: Tax,
    elasticity: float,
    blur: float,
    store: Store,
    job: tuple[int, tuple[Partition, Partition]],
) -> Partition:
    number, (part, potentials) = job
    frame, potential = part.read(), potentials.read().to_series().to_numpy()
    earns, incomes = ~np.isnan(potential), frame.get_column(register.income).to_numpy(writable=True)
    rows, logs = frame.filter(earns), potential[earns]
    for block, codes, table in brackets_in_blocks(rows, rows.get_column(YEAR).to_numpy(), law):
        logs[block] = Response.of(table, elasticity, blur).added(codes, logs[block])
    # Rounding must not push those at a kink that stays to its other side.
    incomes[earns] *= np.exp(np.round(logs - np.log(incomes[earns]), 10))
    return store.put(f"placebo-{number:05}", with_incomes(frame, register.income, incomes, law, register.derived))
