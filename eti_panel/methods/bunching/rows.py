"""Count a register's person-years around their kinks, in one pass: Polars places the rows, and DuckDB adds them up."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey, factorize, starts, uniforms
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition
from eti_panel.engine.samples import Flow, Sieve
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.bunching.grid import INNER, TIE, Band, Grid
from eti_panel.estimators.bunching.resample import BLOCKS
from eti_panel.methods.bunching.kinks import Kink
from eti_panel.methods.bunching.locating import Locator
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.personal import PersonalKinks, settled
from eti_panel.methods.bunching.sums import GROUP, tallies
from eti_panel.methods.bunching.tally import BlockTotals, Tallies, Tally, check_groups
from eti_panel.registers.register import Register
from eti_panel.tax.system import Tax

_INCOME, _KINK = pl.col("income"), pl.col("kink")
_TRACED_ROWS = 50_000


@dataclass(frozen=True)
class _Job:
    spec: BunchingOptions
    ranges: Grid | Band
    locator: Locator
    weight: str | None


def tally_register(
    spec: BunchingOptions, ranges: Grid | Band, register: Register, tax: Tax | None, workers: Workers
) -> Tallies:
    """The blocks of a `Grid` hold its counts. Those of a `Band` hold its count and `_statistics` in each range."""
    locator = Locator.of(spec, tax, register.income)
    job = _Job(spec, ranges, locator, register.weight)
    total = Tallies(Flow(), {})
    for counted in workers.map(partial(_tally, job), register.parts, f"Binning {spec.name}"):
        total += counted
        check_groups(spec, len(total.groups))
    if not locator.personal:
        return total
    return replace(total, groups={key: settled(tally) for key, tally in total.groups.items()})


def place(ranges: Grid | Band) -> pl.Expr:
    """The position of `income` among the ranges around `kink`, which is outside `range(size)` for one in none."""
    if isinstance(ranges, Band):
        return pl.sum_horizontal(limit < _INCOME / _KINK for limit in ranges.limits.tolist()).cast(pl.Int32) - 1
    distance = (_INCOME / _KINK).clip(1e-300).log() if ranges.log else _INCOME - _KINK
    steps = distance / ranges.width + ranges.below
    bins = (steps - TIE).ceil() - 1 if ranges.right_closed else (steps + TIE).floor()
    return (bins - ranges.low).clip(-1, ranges.size).cast(pl.Int32)


def _statistics(ranges: Grid | Band) -> dict[str, pl.Expr]:
    """For a band: log income over the kink, its square, and whether it lies in the `INNER` part of the flanks."""
    if isinstance(ranges, Grid):
        return {}
    (start, low, high, end), share = ranges.shares, _INCOME / _KINK
    inner = share.is_between(low - INNER * (low - start), high + INNER * (end - high), "none")
    return {"log_share": share.log(), "squared": share.log() ** 2, "is_inner": inner.cast(pl.Float64)}


def _tally(job: _Job, part: Partition) -> Tallies:
    frame, flow = _sample(job, part)
    if not job.locator.personal:
        return Tallies(flow, _counted(job, frame, None))
    total, kept, person = Tallies(Flow(), {}), 0, frame[PERSON].to_numpy()
    # Tracing takes room, so it goes in pieces. They end between persons, whom each piece counts once.
    ends = np.unique([*np.searchsorted(person, person[::_TRACED_ROWS]), len(person)]).tolist()
    for start, end in pairwise(ends):
        kinks, has_one = job.locator.of_persons(frame[start:end])
        rows = np.flatnonzero(has_one)
        total += Tallies(Flow(), _counted(job, frame[start + rows], kinks.take(rows)))
        kept += len(rows)
    step = "tax due jumps" if job.spec.notch else "the rate rises, without a jump in tax due,"
    return Tallies(flow.then(f"{step} at the person's threshold", kept), total.groups)


def _counted(job: _Job, frame: pl.DataFrame, personal: PersonalKinks | None) -> dict[GroupKey, Tally]:
    spec, size = job.spec, job.ranges.size
    if frame.is_empty():
        return {}
    cell, cells = factorize(frame, list(dict.fromkeys([YEAR, *spec.by])))
    group_of, groups = factorize(cells, spec.by)
    labels: list[GroupKey] = groups.rows() if spec.by else [()]
    check_groups(spec, len(labels))
    by_year = np.bincount(cell)
    rows, members = np.bincount(group_of, by_year), np.zeros(len(labels), np.int64)
    np.maximum.at(members, group_of, by_year)

    if personal is None:
        number, kinks = job.locator.shared(frame)
        at = np.array([kink.threshold.income for kink in kinks]).take(number)
    placed = _placed(job, frame, at if personal is None else personal.income)
    near = placed.filter(pl.col("place").is_between(0, size - 1))
    row = near["row"].to_numpy()
    if personal is None:
        # A kink with nobody near it still has its empty bins.
        present = np.flatnonzero(np.bincount(group_of.take(cell) * len(kinks) + number))
        number = number.take(row)
    else:
        present, personal = np.zeros(0, np.int64), personal.take(row)
        number, kinks = personal.classes(frame[YEAR].to_numpy()[row])
    near = _described(job, frame, near).with_columns(pl.Series(GROUP, group_of[cell[row]]), kink_number=number)
    near = near.with_columns(**_first_visits(spec, len(labels), size))

    empty: list[dict[Kink, Floats]] = [{} for _ in labels]
    for pair in present.tolist():
        empty[pair // len(kinks)][kinks[pair % len(kinks)]] = np.zeros((2, size))
    classes = _class_sums(near, personal, kinks, len(labels))
    beyond = np.zeros(len(labels))
    if spec.correction == "all_above":
        above = placed.filter(pl.col("place") == size)["row"].to_numpy()
        weights = frame[job.weight].to_numpy()[above] if job.weight else None
        beyond += np.bincount(group_of[cell[above]], weights, len(labels))
    found = tallies(near, size, kinks, len(labels), list(_statistics(job.ranges)), spec.anatomy)
    return {
        label: replace(
            tally,
            rows=int(rows[i]),
            members=int(members[i]),
            counts={**empty[i], **tally.counts},
            beyond=float(beyond[i]),
            classes=classes[i],
        )
        for i, (label, tally) in enumerate(zip(labels, found, strict=True))
    }


def _placed(job: _Job, frame: pl.DataFrame, kink: Floats) -> pl.DataFrame:
    """The `row`, `income`, `kink` and `place` of the rows that may be in range or, if those are counted, above it."""
    least, most = job.ranges.edges(kink.min())[0], job.ranges.edges(kink.max())[-1]
    most = np.inf if job.spec.correction == "all_above" else most
    rows = pl.LazyFrame({"income": frame[job.locator.income].cast(pl.Float64), "kink": kink}).with_row_index("row")
    # Most incomes are far from every kink, and two comparisons dispose of them.
    rows = rows.filter(_INCOME.is_between(least - 1e-9 * abs(least), most * (1 + 1e-9)))
    return rows.with_columns(place=place(job.ranges)).collect(engine="in-memory")


def _described(job: _Job, frame: pl.DataFrame, near: pl.DataFrame) -> pl.DataFrame:
    """With the columns that the statements add up."""

    def picked(name: str) -> pl.Series:
        return frame[name].gather(near["row"])

    return near.with_columns(
        person=picked(PERSON),
        block=(uniforms(picked(SEED).to_numpy(), job.spec.seed)[:, 0] * BLOCKS).astype(np.int32),
        weight=picked(job.weight) if job.weight else pl.lit(1.0),
        **_statistics(job.ranges),
        **{f"value_{number}": picked(name).cast(pl.Float64) for number, name in enumerate(job.spec.anatomy)},
    )


def _first_visits(spec: BunchingOptions, groups: int, size: int) -> dict[str, pl.Expr]:
    if YEAR in spec.by or spec.one_year_per_person:
        return {"first_in_group": pl.lit(True), "first_in_bin": pl.lit(True)}
    member = pl.col("person").cast(pl.Int64) * groups + pl.col(GROUP)
    in_bin = member * size + pl.col("place")
    return {"first_in_group": member.is_first_distinct(), "first_in_bin": in_bin.is_first_distinct()}


def _class_sums(
    near: pl.DataFrame, personal: PersonalKinks | None, kinks: list[Kink], groups: int
) -> list[dict[Kink, BlockTotals]]:
    sums: list[dict[Kink, BlockTotals]] = [{} for _ in range(groups)]
    if personal is not None and near.height:
        pair = near[GROUP].to_numpy() * len(kinks) + near["kink_number"].to_numpy()
        for label, totals in personal.sums(pair, near["weight"].to_numpy()).items():
            sums[label // len(kinks)][kinks[label % len(kinks)]] = totals
    return sums


def _sample(job: _Job, part: Partition) -> tuple[pl.DataFrame, Flow]:
    spec = job.spec
    complete = dict.fromkeys([job.locator.income, *filter(None, [job.weight]), *spec.by, *job.locator.required])
    complete.pop(YEAR, None)
    needed = list(dict.fromkeys([PERSON, SEED, YEAR, *complete, *job.locator.columns, *spec.anatomy]))
    frame = part.read([*needed, *(sql.columns_in(spec.where) if spec.where else ())])
    sieve = Sieve("person-years", frame.height)
    if spec.where:
        sieve.require(f"where {spec.where}", sql.holds(frame, spec.where))
    if isinstance(spec.kink, dict):
        sieve.require("the year has a kink", frame.get_column(YEAR).is_in(list(spec.kink)))
    for name in complete:
        sieve.require_known(frame.get_column(name))
    for name in filter(None, [job.weight, spec.kink if isinstance(spec.kink, str) else None]):
        sieve.require(f"{name} is positive", frame.get_column(name) > 0)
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
