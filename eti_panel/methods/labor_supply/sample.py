"""Select each group's people, and store them in pieces whose budgets fit in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey, split
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition, Store, resolve
from eti_panel.engine.samples import Flow, Sieve
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.methods.labor_supply.design import CHOSEN, LOG_WAGE, WEIGHT, Design, matrix
from eti_panel.methods.labor_supply.totals import Totals
from eti_panel.registers.register import Register

WEEK = 168
_MOST_GROUPS = 200


@dataclass(frozen=True)
class Sample(Totals):
    pieces: tuple[Partition, ...] = ()
    flow: Flow = field(default_factory=Flow)
    found: int = 0
    """The people of the group, before its rules."""
    idle: int = 0
    """Those of `found` who do not work."""
    beyond_week: int = 0
    """The people kept who have more hours than a week has."""

    @property
    def rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)


def select(
    register: Register, design: Design, carried: Sequence[str], workers: Workers, store: Store
) -> tuple[Flow, dict[GroupKey, Sample]]:
    """The flow up to the split into groups, and each group's sample with the model's and the `carried` columns."""
    spec = design.spec
    named = [PERSON, SEED, YEAR, register.income, *spec.columns(), *design.tax.columns, *carried]
    columns = list(dict.fromkeys(resolve(name, register.columns) for name in [*named, register.weight or YEAR]))
    piece_rows = max(workers.partition_bytes // (32 * design.cells), 100)
    task = partial(_select, design, columns, register.weight, piece_rows, store)
    flow, samples = Flow(), dict[GroupKey, Sample]()
    for steps, groups in workers.map(task, list(enumerate(register.parts)), "Selecting people"):
        flow += steps
        for key, sample in groups.items():
            samples[key] = samples.get(key, Sample()) + sample
        _check_groups(len(samples))
    return flow, dict(sorted(samples.items()))


def _check_groups(count: int) -> None:
    if count > _MOST_GROUPS:
        raise StudyError(f"`by` makes over {_MOST_GROUPS} groups, and each needs a fit of its own.")


def _select(
    design: Design, columns: list[str], weight: str | None, piece_rows: int, store: Store, job: tuple[int, Partition]
) -> tuple[Flow, dict[GroupKey, Sample]]:
    number, part = job
    spec, frame = design.spec, part.read(columns)
    sieve = Sieve("person-years", frame.height)
    sieve.require(f"year {design.year}", frame[YEAR] == design.year)
    if spec.where:
        sieve.require(f"where {spec.where}", sql.holds(frame, spec.where))
    by = [resolve(name, columns) for name in spec.by]
    for name in by:
        sieve.require_known(frame[name])
    frame, groups = sieve.apply(frame), {}
    _check_groups(frame.n_unique(by) if by else 1)
    for group, (key, people) in enumerate(split(frame, by)):
        kept, flow, idle = _apply_rules(design, people, weight)
        slices = enumerate(kept.iter_slices(piece_rows))
        pieces = tuple(store.put(f"people-{number}-{group}-{piece}", rows) for piece, rows in slices)
        beyond_week = int(np.count_nonzero(matrix(kept, [spec.hours]) > WEEK))
        groups[key] = Sample(pieces, flow, people.height, idle, beyond_week)
    return sieve.flow, groups


def _apply_rules(design: Design, people: pl.DataFrame, weight: str | None) -> tuple[pl.DataFrame, Flow, int]:
    spec, sieve = design.spec, Sieve("in the group", people.height)
    (hours,) = matrix(people, [spec.hours])
    sieve.require(f"{spec.hours} is known and not negative", hours >= 0)
    if spec.grid[0] > 0:
        sieve.require("works, as the grid lacks 0", hours > 0)
    chosen = np.searchsorted((design.hours[1:] + design.hours[:-1]) / 2, hours).clip(max=len(spec.grid) - 1)
    works = design.hours[chosen] > 0
    needed = [spec.nonlabor_income, *spec.terms(), *design.tax.required]
    for name in dict.fromkeys(resolve(name, people.columns) for name in needed if name):
        sieve.require_known(people[name])
    if set(design.tax.columns) - set(design.tax.required):
        sieve.require("the tax can be worked out", _assessable(design, people, sieve.kept))
    if spec.household_size:
        sieve.require(f"{spec.household_size} is at least 1", matrix(people, [spec.household_size])[0] >= 1)
    weights = matrix(people, [weight])[0] if weight else np.ones(people.height)
    if weight:
        sieve.require("positive sampling weight", weights > 0)
    log_wage = _log_wage(design, people, hours)
    if spec.wage_terms is None:
        sieve.require(f"{spec.wage} is known and {'in range' if spec.wage_range else 'positive'}", ~np.isnan(log_wage))
    else:
        log_wage[~works] = np.nan
    ours = [pl.Series(WEIGHT, weights), pl.Series(CHOSEN, chosen), pl.Series(LOG_WAGE, log_wage)]
    return sieve.apply(people.hstack(ours)), sieve.flow, int(np.count_nonzero(~works))


def _assessable(design: Design, people: pl.DataFrame, kept: Bools) -> Bools:
    """A base may do without a missing amount, such as that of a spouse. Only the rows kept so far are asked about."""
    known, rows = kept.copy(), people.filter(kept)
    for reform in (False, True)[: 1 + (design.spec.reform_year is not None)]:
        known[kept] &= ~np.isnan(design.tax_due(rows, np.ones(rows.height), reform)) if rows.height else True
    return known


def _log_wage(design: Design, people: pl.DataFrame, hours: Floats) -> Floats:
    spec = design.spec
    (wage,) = matrix(people, [spec.wage or design.income])
    if spec.wage is None:
        wage = wage / np.where(hours > 0, spec.weeks * hours, np.nan)
    low, high = spec.wage_range or (0, np.inf)
    return np.log(np.where((wage > 0) & (wage >= low) & (wage <= high), wage, np.nan))
