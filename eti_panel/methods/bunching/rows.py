"""Count a register's person-years around their kinks, in one pass."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey, factorize, starts, uniforms
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition
from eti_panel.engine.samples import Flow, Sieve
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.bunching.grid import Band, Grid
from eti_panel.estimators.bunching.resample import BLOCKS
from eti_panel.methods.bunching.kinks import Kink, find_kinks, schedule_columns
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.tally import BinSums, BlockTotals, Tallies, Tally, check_groups
from eti_panel.registers.register import Register
from eti_panel.tax.system import Tax


@dataclass(frozen=True)
class _Job:
    spec: BunchingOptions
    ranges: Grid | Band
    tax: Tax | None
    income: str
    weight: str | None
    keys: tuple[str, ...]
    """The columns that decide a row's group and kink."""
    seen: dict[GroupKey, Kink] = field(default_factory=dict)
    """Only a memo: every partition has much the same years and schedules, and summing their layers is slow."""

    def kinks(self, cells: pl.DataFrame) -> list[Kink]:
        keys = cells.rows()
        if new := [i for i, key in enumerate(keys) if key not in self.seen]:
            self.seen.update(zip([keys[i] for i in new], find_kinks(self.spec, self.tax, cells[new]), strict=True))
        return [self.seen[key] for key in keys]


def tally_register(
    spec: BunchingOptions, ranges: Grid | Band, register: Register, tax: Tax | None, workers: Workers
) -> Tallies:
    """The blocks of a `Grid` hold its counts. Those of a `Band` hold its `statistics` in each of its ranges."""
    keys = tuple(dict.fromkeys([YEAR, *spec.by, *schedule_columns(spec, tax)]))
    job = _Job(spec, ranges, tax if spec.needs_schedule else None, register.income, register.weight, keys)
    tallies = Tallies(Flow(), {})
    for own in workers.map(partial(_tally, job), register.parts, f"Binning {spec.name}"):
        tallies += own
        check_groups(spec, len(tallies.groups))
    return tallies


def _tally(job: _Job, part: Partition) -> Tallies:
    frame, flow = _sample(job, part)
    if frame.is_empty():
        return Tallies(flow, {})
    cell, cells = factorize(frame, job.keys)
    groups: dict[GroupKey, dict[Kink, list[int]]] = {}
    labels = cells.select(job.spec.by).rows() if job.spec.by else [()] * cells.height
    check_groups(job.spec, len(set(labels)))
    try:
        kinks = job.kinks(cells)
    except DataError:
        # Given the people themselves, the schedule can name a missing group that enough of them share.
        if job.tax:
            job.tax.on(frame).brackets(frame.get_column(YEAR).to_numpy())
        raise
    for own, (label, kink) in enumerate(zip(labels, kinks, strict=True)):
        groups.setdefault(label, {}).setdefault(kink, []).append(own)
    group_of, kink_of = np.empty(cells.height, np.int64), np.empty(cells.height, np.int64)
    for number, members in enumerate(groups.values()):
        for position, own_cells in enumerate(members.values()):
            group_of[own_cells], kink_of[own_cells] = number, position
    year_of, years = factorize(cells, [YEAR])
    sizes = np.zeros((len(groups), years.height), np.int64)
    np.add.at(sizes, (group_of, year_of), np.bincount(cell))

    at = np.array([kink.threshold.income for kink in kinks])
    income = frame.get_column(job.income).to_numpy()
    # Most incomes are far from every kink, and two comparisons dispose of them.
    least, most = job.ranges.edges(at.min())[0], job.ranges.edges(at.max())[-1]
    rows = np.flatnonzero((income >= least - 1e-9 * abs(least)) & (income <= most * (1 + 1e-9)))
    cell, income = cell.take(rows), income.take(rows)
    place = job.ranges.place(income, at.take(cell))
    inside = np.flatnonzero((place >= 0) & (place < job.ranges.size))
    if len(groups) > 1:
        inside = inside[np.argsort(group_of[cell[inside]].astype(np.int16), kind="stable")]
    rows, place, cell = rows.take(inside), place.take(inside), cell.take(inside)
    kept = dict.fromkeys([PERSON, SEED, *filter(None, [job.weight]), *job.spec.anatomy])
    frame = frame[list(kept)][rows]
    near = _Near(
        frame.get_column(PERSON).to_numpy(),
        (uniforms(frame.get_column(SEED).to_numpy(), job.spec.seed)[:, 0] * BLOCKS).astype(np.int64),
        kink_of[cell],
        place,
        frame.get_column(job.weight).to_numpy() if job.weight else np.ones(len(rows)),
        job.ranges.statistics(income[inside] / at[cell]) if isinstance(job.ranges, Band) else None,
        {name: frame.get_column(name).cast(pl.Float64).to_numpy() for name in job.spec.anatomy},
    )
    ends = np.concatenate([[0], np.cumsum(np.bincount(group_of[cell], minlength=len(groups)))])
    return Tallies(
        flow,
        {
            label: near.tally(slice(ends[i], ends[i + 1]), list(members), job.ranges.size, sizes[i])
            for i, (label, members) in enumerate(groups.items())
        },
    )


def _sample(job: _Job, part: Partition) -> tuple[pl.DataFrame, Flow]:
    spec = job.spec
    complete = dict.fromkeys([job.income, *filter(None, [job.weight]), *job.keys[1:]])
    needed = list(dict.fromkeys([PERSON, SEED, YEAR, *complete, *spec.anatomy]))
    frame = part.read([*needed, *(sql.columns_in(spec.where) if spec.where else ())])
    sieve = Sieve("person-years", frame.height)
    if spec.where:
        sieve.require(f"where {spec.where}", sql.holds(frame, spec.where))
    if isinstance(spec.kink, dict):
        sieve.require("the year has a kink", frame.get_column(YEAR).is_in(list(spec.kink)))
    for name in complete:
        sieve.require_known(frame.get_column(name))
    if job.weight:
        sieve.require(f"{job.weight} is positive", frame.get_column(job.weight) > 0)
    if spec.one_year_per_person:
        sieve.require("one random year for each person", _one_year(frame, sieve.kept, spec.seed))
    return sieve.apply(frame[needed]), sieve.flow


def _one_year(frame: pl.DataFrame, kept: Bools, seed: int) -> Bools:
    rows, chosen = np.flatnonzero(kept), np.zeros(frame.height, np.bool_)
    first = np.flatnonzero(starts(frame.get_column(PERSON).to_numpy()[rows]))
    # A person's first draw picks the bootstrap block.
    chance = uniforms(frame.get_column(SEED).to_numpy()[rows[first]], seed, 2)[:, 1]
    chosen[rows[first + (chance * np.diff(first, append=len(rows))).astype(np.int64)]] = True
    return chosen


@dataclass(frozen=True)
class _Near:
    """The rows in range, sorted by group and person."""

    person: Ints
    block: Ints
    kink: Ints
    place: Ints
    weight: Floats
    statistics: Floats | None
    anatomy: dict[str, Floats]

    def tally(self, own: slice, kinks: list[Kink], size: int, rows_by_year: Ints) -> Tally:
        person, place, weight = self.person[own], self.place[own], self.weight[own]
        spot = self.kink[own] * size + place
        counts = np.array([np.bincount(spot, each, len(kinks) * size) for each in (weight, None)], float)
        if self.statistics is None:
            blocks = BlockTotals.of(size, self.block[own] * size + place, weight)
        else:
            depth = len(self.statistics)
            places = (self.block[own] * depth + np.arange(depth)[:, None]) * size + place
            blocks = BlockTotals.of(depth * size, places.ravel(), (weight * self.statistics[:, own]).ravel())
        # The stable sort is the fast one for input that is nearly in order.
        visits = np.sort(person * size + place, kind="stable")
        return Tally(
            int(rows_by_year.sum()),
            int(rows_by_year.max()),
            int(np.count_nonzero(starts(person))),
            dict(zip(kinks, counts.reshape(2, len(kinks), size).transpose(1, 0, 2).copy(), strict=True)),
            np.bincount(visits[starts(visits)] % size, minlength=size).astype(float),
            blocks,
            {name: _sums(person, place, weight, values[own], size) for name, values in self.anatomy.items()},
        )


def _sums(person: Ints, place: Ints, weight: Floats, values: Floats, size: int) -> BinSums:
    known = ~np.isnan(values)
    visits, visit = np.unique((person * size + place)[known], return_inverse=True)
    values, weight, bins, largest = values[known], weight[known], visits % size, np.zeros(size)
    own = np.bincount(visit, weight * values)
    np.maximum.at(largest, bins, np.abs(own))
    differs = (np.bincount(visit, values != usual) > 0 for usual in (0, 1))
    sums = np.array([np.bincount(bins, each, size) for each in (own, np.abs(own), None, *differs)], float)
    return BinSums(sums[0], np.bincount(place[known], weight, size).astype(float), sums[2:], sums[1], largest)
