"""The three passes of indirect inference: over cells, over the statistics, and over people's influence."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey, factorize, split
from eti_panel.engine.partitions import PERSON, YEAR, Partition
from eti_panel.engine.samples import Flow, Sieve, read_sample
from eti_panel.engine.sums import add_into
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.indirect.design import Design
from eti_panel.estimators.indirect.model import Influence
from eti_panel.estimators.indirect.rows import Rows, scatter, sums
from eti_panel.estimators.indirect.statistics import Observed
from eti_panel.registers.register import Register

Sum = TypeVar("Sum", Observed, Floats)


@dataclass(frozen=True)
class Sample:
    income: str
    weight: str | None
    where: str | None
    by: tuple[str, ...]
    tax_by: tuple[str, ...]

    def read(self, part: Partition) -> tuple[pl.DataFrame, Flow]:
        known = [self.income, *([self.weight] if self.weight else ()), *self.by, *self.tax_by]
        frame, flow = read_sample(part, [PERSON, YEAR], self.where, known)
        sieve = Sieve("", frame.height)
        sieve.flow = flow
        sieve.require("positive income", frame.get_column(self.income) > 0)
        if self.weight:
            sieve.require("positive sampling weight", frame.get_column(self.weight) > 0)
        return sieve.apply(frame), sieve.flow

    def rows(self, frame: pl.DataFrame) -> tuple[Rows, list[GroupKey]]:
        """The rows as arrays, and the keys, a year and a tax group, that their cells index."""
        cell, levels = factorize(frame, list(dict.fromkeys([YEAR, *self.tax_by])))
        weight = frame.get_column(self.weight).to_numpy() if self.weight else np.ones(frame.height)
        log_income = np.log(frame.get_column(self.income).to_numpy())
        return Rows(frame.get_column(PERSON).to_numpy(), cell, log_income, weight), levels.rows()


@dataclass(frozen=True)
class Census:
    """The cells of each `by` group."""

    flow: Flow
    persons: Counter[GroupKey]
    cells: dict[GroupKey, dict[GroupKey, Floats]]
    """Rows, then sums of w, w^2, w y and w y^2, then the least and the greatest y, where y is log income."""

    def __add__(self, other: "Census") -> "Census":
        cells = {group: dict(own) for group, own in self.cells.items()}
        for group, theirs in other.cells.items():
            own = cells.setdefault(group, {})
            for key, new in theirs.items():
                own[key] = _merged(own[key], new) if key in own else new
        return Census(self.flow + other.flow, self.persons + other.persons, cells)


@dataclass(frozen=True)
class Plan:
    """One `by` group's design, and the cell of each key. Rows with other keys are left out."""

    design: Design
    cells: Mapping[GroupKey, int]


def take_census(workers: Workers, register: Register, sample: Sample) -> Census:
    return workers.total(partial(_census, sample), register.parts, "Indirect inference: cells")


def observe(
    workers: Workers, register: Register, sample: Sample, plans: Mapping[GroupKey, Plan]
) -> dict[GroupKey, Observed]:
    tasks = {group: partial(sums, plan.design) for group, plan in plans.items()}
    return _reduce(workers, register, sample, plans, tasks, "statistics")


def covariances(
    workers: Workers,
    register: Register,
    sample: Sample,
    plans: Mapping[GroupKey, Plan],
    influences: Mapping[GroupKey, Influence],
) -> dict[GroupKey, Floats]:
    """Of the gap between observed and fitted statistics, clustered by person, for the groups in `influences`."""
    tasks = {group: partial(scatter, plans[group].design, own) for group, own in influences.items()}
    return _reduce(workers, register, sample, {group: plans[group] for group in tasks}, tasks, "covariance")


def _merged(old: Floats, new: Floats) -> Floats:
    merged = old + new
    merged[-2:] = min(old[-2], new[-2]), max(old[-1], new[-1])
    return merged


def _census(sample: Sample, part: Partition) -> Census:
    frame, flow = sample.read(part)
    persons: Counter[GroupKey] = Counter()
    cells = {}
    for group, own in split(frame, sample.by) if frame.height else ():
        rows, keys = sample.rows(own)
        weighted = rows.weight * rows.log_income
        summed = (None, rows.weight, rows.weight**2, weighted, weighted * rows.log_income)
        least, most = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
        np.minimum.at(least, rows.cell, rows.log_income)
        np.maximum.at(most, rows.cell, rows.log_income)
        table = np.column_stack([*(np.bincount(rows.cell, values) for values in summed), least, most])
        persons[group], cells[group] = len(rows.firsts), dict(zip(keys, table, strict=True))
    return Census(flow, persons, cells)


def _reduce(
    workers: Workers,
    register: Register,
    sample: Sample,
    plans: Mapping[GroupKey, Plan],
    tasks: Mapping[GroupKey, Callable[[Rows], Sum]],
    label: str,
) -> dict[GroupKey, Sum]:
    totals: dict[GroupKey, Sum] = {}
    task = partial(_partition, sample, plans, tasks)
    for found in workers.map(task, register.parts, f"Indirect inference: {label}") if tasks else ():
        add_into(totals, found)
    return totals


def _partition(
    sample: Sample,
    plans: Mapping[GroupKey, Plan],
    tasks: Mapping[GroupKey, Callable[[Rows], Any]],
    part: Partition,
) -> dict[GroupKey, Any]:
    totals: dict[GroupKey, Any] = {}
    for group, frame in split(sample.read(part)[0], sample.by):
        if group in plans and frame.height:
            for block in _blocks(sample, plans[group], frame):
                add_into(totals, {group: tasks[group](block)})
    return totals


def _blocks(sample: Sample, plan: Plan, frame: pl.DataFrame) -> Iterator[Rows]:
    rows, keys = sample.rows(frame)
    cell = np.array([plan.cells.get(key, -1) for key in keys]).take(rows.cell)
    kept = cell >= 0
    if kept.any():
        yield from Rows(rows.person[kept], cell[kept], rows.log_income[kept], rows.weight[kept]).blocks()
