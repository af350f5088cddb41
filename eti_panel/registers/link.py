"""Build one partition of the register: order it, join the links, and derive columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine import contracts, sql
from eti_panel.engine.frames import keep, pick, take
from eti_panel.engine.keys import starts
from eti_panel.engine.matching import matching_rows
from eti_panel.engine.partitions import INTERNAL, PERSON, SEED, YEAR, Partition, Store, resolve
from eti_panel.engine.widths import narrowed, widened
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Bools, Ints
from eti_panel.registers.duplicates import arrange
from eti_panel.registers.harmonize import Types, gather
from eti_panel.registers.ids import align, person_seeds
from eti_panel.registers.plan import Plan, TablePlan
from eti_panel.registers.scatter import Slice


@dataclass(frozen=True)
class Lookup:
    """A link that is not keyed by the person, such as one of municipalities. Every partition searches all of it."""

    parts: tuple[Partition, ...]


@dataclass(frozen=True)
class Job:
    number: int
    register: tuple[Slice, ...]
    links: tuple[tuple[Slice, ...] | Lookup, ...]


@dataclass(frozen=True)
class Linked:
    part: Partition
    hull: contracts.Hull | None
    persons: Counter[int]
    stayed: Counter[int]
    matched: list[Counter[int]]
    link_rows: list[int]
    """The rows of each link after its duplicates are resolved; 0 for a lookup."""


class _Rows:
    """A partition's columns. One that comes from the id alone is kept once a person, where it costs a tenth.

    They may be narrow.
    """

    def __init__(self, frame: pl.DataFrame, people: pl.DataFrame, person: Ints) -> None:
        self._yearly = {column.name: column for column in frame}
        self._traits = {column.name: column for column in people}
        self._person = person

    @property
    def names(self) -> list[str]:
        return [*self._yearly, *self._traits]

    def constant(self, names: Sequence[str]) -> bool:
        return all(name in self._traits for name in names)

    def select(self, names: Sequence[str]) -> pl.DataFrame:
        """One row a person if all the columns are constant, and otherwise one a person-year."""
        names = list(dict.fromkeys(names))
        if self.constant(names):
            return pl.DataFrame([self._traits[name] for name in names])
        traits = pl.DataFrame([self._traits[name] for name in names if name not in self._yearly])
        self._yearly |= {column.name: column for column in take(traits, self._person)}
        return pl.DataFrame([self._yearly[name] for name in names])

    def add(self, columns: Sequence[pl.Series], made_from: Sequence[str]) -> None:
        own, other = (self._traits, self._yearly) if self.constant(made_from) else (self._yearly, self._traits)
        for column in columns:
            own[column.name] = narrowed(column) if own is self._traits else column
            other.pop(column.name, None)


def link_partition(plan: Plan, types: list[Types], years: list[int], store: Store, job: Job) -> Linked:
    frame, person = arrange(gather(job.register, types[0]), plan.register)
    year, first = widened(frame.get_column(YEAR)).to_numpy(), starts(person)
    people = keep(pick(frame, plan.ids), first)
    seeds = person_seeds(people)
    rows = _Rows(frame, people, person)
    persons, matched, link_rows = _by_year(year), [], []
    for link, link_types, source in zip(plan.links, types[1:], job.links, strict=True):
        keys = rows.select(link.keys)
        other = (
            _search(source, keys, link) if isinstance(source, Lookup) else arrange(gather(source, link_types), link)[0]
        )
        link_rows.append(0 if isinstance(source, Lookup) else other.height)
        columns, found = _join(keys, other, link)
        if rows.constant(link.keys) and not found.all():
            found = found.take(person)
        matched.append(persons - _by_year(year.take(np.flatnonzero(~found))))
        rows.add(columns, link.keys)
    for name, expression in plan.derived.items():
        inputs = [resolve(own, rows.names) for own in sql.columns_in(expression)] or plan.ids
        rows.add([sql.evaluate(rows.select(inputs), expression).alias(name)], inputs)
    frame = rows.select(plan.kept)
    frame = pl.DataFrame([_as_number(own) if own.name in set(plan.numeric) - {YEAR} else own for own in frame])
    columns = [*map(frame.get_column, plan.kept), pl.Series(PERSON, person), pl.Series(SEED, seeds.take(person))]
    part = store.put(f"part-{job.number:05}", pl.DataFrame(columns))
    stayed = persons - _by_year(year.compress(~_stayed(first, year, years)))
    return Linked(part, register_terms(plan).hull(frame), persons, stayed, matched, link_rows)


def register_terms(plan: Plan) -> contracts.Terms:
    return contracts.Terms("register", "The register", {"income": plan.income, "weight": plan.weight or INTERNAL})


def store_lookup(link: TablePlan, types: Types, store: Store, job: tuple[str, tuple[Slice, ...]]) -> Partition:
    name, pieces = job
    return store.put(name, arrange(gather(pieces, types), link)[0])


def _search(lookup: Lookup, frame: pl.DataFrame, link: TablePlan) -> pl.DataFrame:
    if len(lookup.parts) == 1:
        return lookup.parts[0].read()
    keys = pl.DataFrame([widened(frame.get_column(key)) for key in link.keys]).unique()
    found = []
    for part in lookup.parts:
        wanted, rows = _aligned(keys, part.read(), link)
        found.append(rows.join(wanted, on=[pl.col(key) for key in link.keys], how="semi"))
    return pl.concat(found)


def _aligned(left: pl.DataFrame, right: pl.DataFrame, link: TablePlan) -> tuple[pl.DataFrame, pl.DataFrame]:
    for key in link.keys:
        left, right = align([left, right], key)
    return left, right


def _join(frame: pl.DataFrame, rows: pl.DataFrame, link: TablePlan) -> tuple[list[pl.Series], Bools]:
    """The link's columns for the frame's rows, and whether each row found a match."""
    keys, rows = _aligned(pick(frame, link.keys), rows, link)
    found = matching_rows(keys, pick(rows, link.keys))
    columns = [column.gather(found) for column in rows if column.name not in link.keys]
    return columns, found.is_not_null().to_numpy()


def _as_number(column: pl.Series) -> pl.Series:
    if not (column.dtype.is_numeric() or column.dtype == pl.Boolean):
        raise DataError(f"'{column.name}' must hold numbers, but holds {column.dtype}.")
    return column if column.dtype.is_float() else column.cast(pl.Float64)


def _stayed(first: Bools, year: Ints, years: list[int]) -> Bools:
    """Whether the row's person is also in the register's previous year."""
    previous = np.zeros(years[-1] + 1, np.int16)
    previous[years[1:]] = years[:-1]
    stayed = ~first
    stayed[1:] &= previous.take(year[1:]) == year[:-1]
    return stayed


def _by_year(years: Ints) -> Counter[int]:
    counts = np.bincount(years)
    return Counter({int(year): int(counts[year]) for year in np.flatnonzero(counts)})
