"""The passes of indirect inference: over cells, the statistics, people's influence, and incomes around the kinks."""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey, split
from eti_panel.engine.partitions import Partition
from eti_panel.engine.samples import Flow
from eti_panel.engine.sums import add_into, added
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.indirect.design import Design
from eti_panel.estimators.indirect.ends import coarse_counts
from eti_panel.estimators.indirect.model import Influence
from eti_panel.estimators.indirect.rows import Rows, scatter, sums
from eti_panel.estimators.indirect.schedules import Schedules
from eti_panel.estimators.indirect.sites import Ground
from eti_panel.estimators.indirect.statistics import Observed
from eti_panel.estimators.indirect.tally import Tally, tally
from eti_panel.methods.indirect.sample import TRACED_AT_ONCE, Sample
from eti_panel.registers.register import Register

Sum = TypeVar("Sum", Observed, Floats, Tally)


@dataclass(frozen=True)
class Census:
    """The cells of each `by` group."""

    flow: Flow
    persons: Counter[GroupKey]
    cells: dict[GroupKey, dict[GroupKey, Floats]]
    """Rows, then sums of w, w^2, w y and w y^2, then the least and the greatest y, where y is log income."""
    counts: dict[tuple[GroupKey, int], Floats]
    """The `coarse_counts` of each group and year."""

    def __add__(self, other: "Census") -> "Census":
        cells = {group: dict(sums) for group, sums in self.cells.items()}
        for group, theirs in other.cells.items():
            ours = cells.setdefault(group, {})
            for key, new in theirs.items():
                ours[key] = _merged(ours[key], new) if key in ours else new
        return Census(self.flow + other.flow, self.persons + other.persons, cells, added(self.counts, other.counts))


@dataclass(frozen=True)
class Plan:
    """What one `by` group's passes take as given."""

    cells: Mapping[GroupKey, int]
    """The cell of each key. Rows with other keys are left out."""
    ground: Ground
    design: Design | None
    """None where brackets are personal."""


def take_census(workers: Workers, register: Register, sample: Sample) -> Census:
    return workers.total(partial(_census, sample), register.parts, "Indirect inference: cells")


@dataclass(frozen=True)
class Passes:
    """Each pass serves all the groups that it is given."""

    workers: Workers
    register: Register
    sample: Sample
    plans: Mapping[GroupKey, Plan]

    def observe(self, designs: Mapping[GroupKey, Design]) -> dict[GroupKey, Observed]:
        tasks = {group: partial(_in_runs, partial(sums, design)) for group, design in designs.items()}
        return self._reduce(tasks, "statistics")

    def covariances(self, fits: Mapping[GroupKey, tuple[Design, Influence]]) -> dict[GroupKey, Floats]:
        """Of the gap between observed and fitted statistics, clustered by person."""
        tasks = {group: partial(_in_runs, partial(scatter, *found)) for group, found in fits.items()}
        return self._reduce(tasks, "covariance")

    def tallies(self, groups: Iterable[GroupKey]) -> dict[GroupKey, Tally]:
        tasks = {group: partial(_tally, self.sample, self.plans[group]) for group in groups}
        return self._reduce(tasks, "incomes near kinks")

    def _reduce(self, tasks: Mapping[GroupKey, Callable[[Rows, pl.DataFrame], Sum]], label: str) -> dict[GroupKey, Sum]:
        totals: dict[GroupKey, Sum] = {}
        task = partial(_partition, self.sample, {group: self.plans[group].cells for group in tasks}, tasks)
        for found in self.workers.map(task, self.register.parts, f"Indirect inference: {label}") if tasks else ():
            add_into(totals, found)
        return totals


def _merged(old: Floats, new: Floats) -> Floats:
    merged = old + new
    merged[-2:] = min(old[-2], new[-2]), max(old[-1], new[-1])
    return merged


def _census(sample: Sample, part: Partition) -> Census:
    frame, flow = sample.read(part)
    persons: Counter[GroupKey] = Counter()
    counts: dict[tuple[GroupKey, int], Floats] = {}
    cells = {}
    for group, members in split(frame, sample.by) if frame.height else ():
        rows, keys = sample.rows(members)
        weighted = rows.weight * rows.log_income
        summed = (None, rows.weight, rows.weight**2, weighted, weighted * rows.log_income)
        least, most = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
        np.minimum.at(least, rows.cell, rows.log_income)
        np.maximum.at(most, rows.cell, rows.log_income)
        table = np.column_stack([*(np.bincount(rows.cell, values) for values in summed), least, most])
        persons[group], cells[group] = len(rows.firsts), dict(zip(keys, table, strict=True))
        years, period = np.unique([key[0] for key in keys], return_inverse=True)
        by_year = coarse_counts(period.take(rows.cell), rows.log_income)
        counts |= {(group, year): row for year, row in zip(years.tolist(), by_year, strict=True)}
    return Census(flow, persons, cells, counts)


def _partition(
    sample: Sample,
    cells: Mapping[GroupKey, Mapping[GroupKey, int]],
    tasks: Mapping[GroupKey, Callable[[Rows, pl.DataFrame], Any]],
    part: Partition,
) -> dict[GroupKey, Any]:
    totals: dict[GroupKey, Any] = {}
    for group, frame in split(sample.read(part)[0], sample.by):
        if group in tasks and frame.height:
            rows, keys = sample.rows(frame)
            rows = replace(rows, cell=np.array([cells[group].get(key, -1) for key in keys]).take(rows.cell))
            if (kept := rows.cell >= 0).any():
                totals[group] = tasks[group](*((rows, frame) if kept.all() else (rows[kept], frame.filter(kept))))
    return totals


def _in_runs(task: Callable[[Rows], Sum], rows: Rows, _: pl.DataFrame) -> Sum:
    total: Sum = reduce(operator.add, (task(rows[run]) for run in rows.runs()))
    return total


def _tally(sample: Sample, plan: Plan, rows: Rows, frame: pl.DataFrame) -> Tally:
    def of(run: slice) -> Tally:
        if plan.design:
            return tally(plan.ground, rows[run], plan.design.schedules, personal=False)
        codes, table = sample.traced(frame[run])
        return tally(plan.ground, rows[run], Schedules.of(table)[codes], personal=True)

    total: Tally = reduce(operator.add, map(of, rows.runs(2**18 if plan.design else TRACED_AT_ONCE)))
    return total
