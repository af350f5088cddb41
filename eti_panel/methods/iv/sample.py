"""The rows of a regression in one partition, in cache-sized blocks of whole people."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey, factorize, split, starts
from eti_panel.engine.levels import Key, locate, sums_by
from eti_panel.engine.partitions import PERSON
from eti_panel.engine.samples import Flow, Sieve
from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.hints import quoted
from eti_panel.methods.iv.terms import Term, numbers

Singletons: TypeAlias = Mapping[GroupKey, Sequence[pl.DataFrame]]
"""For each group and fixed effect, the levels found to hold one row."""
MOST_GROUPS = 2000
_BLOCK_ROWS = 2**15
_BLOCK_VALUES = 2**20


class Weighting(Protocol):
    @property
    def columns(self) -> Sequence[str]: ...

    def weights(self, frame: pl.DataFrame) -> Floats: ...


@dataclass(frozen=True)
class Weight:
    sampling: str | None = None
    income_cap: float | None = None
    """None for no income weight; infinite for one without a cap."""
    log_amount: str = "log_income"

    @property
    def columns(self) -> list[str]:
        return [*([self.sampling] if self.sampling else ()), *(() if self.income_cap is None else [self.log_amount])]

    def weights(self, frame: pl.DataFrame) -> Floats:
        if self.income_cap is None:
            return numbers(frame, self.sampling) if self.sampling else np.ones(frame.height)
        weights = np.exp(numbers(frame, self.log_amount))
        np.minimum(weights, self.income_cap, out=weights)
        return weights * numbers(frame, self.sampling) if self.sampling else weights


@dataclass(frozen=True)
class Sample:
    """All that models must have in common to share their sums."""

    where: str | None = None
    by: tuple[str, ...] = ()
    complete: tuple[str, ...] = ()
    weight: Weighting = field(default_factory=Weight)
    absorb: tuple[Key, ...] = ()
    within_person: bool = False
    """The person is a fixed effect too. It is absorbed inside each partition."""
    groups: tuple[Key, ...] = ()
    """Dummies that serve as instruments."""
    cluster: tuple[Key, ...] = ((PERSON,),)

    @property
    def effects(self) -> tuple[Key, ...]:
        return (*self.absorb, *self.groups)

    def columns(self, terms: Iterable[Term]) -> list[str]:
        named = [PERSON, *self.by, *self.complete, *self.weight.columns, *columns_of(self.effects)]
        named += [name for term in terms for name in term.columns]
        return list(dict.fromkeys([*named, *(sql.columns_in(self.where) if self.where else ())]))


def columns_of(keys: Iterable[Key]) -> Key:
    return tuple(dict.fromkeys(name for key in keys for name in key))


@dataclass(frozen=True)
class Group:
    key: GroupKey
    rows: pl.DataFrame
    flow: Flow
    """From the split on."""
    people: pl.Series
    """`PERSON` for all the group's rows, usable or not."""


def select(
    frame: pl.DataFrame, sample: Sample, singletons: Singletons, conditions: dict[str, pl.Series]
) -> tuple[Flow, list[Group]]:
    """The flow up to the split, and the groups.

    `conditions` keeps the value of each `where` for the other samples on this partition.
    """
    shared = Sieve("pairs in the panel", frame.height)
    if sample.where:
        if sample.where not in conditions:
            conditions[sample.where] = sql.holds(frame, sample.where)
        shared.require(f"where {sample.where}", conditions[sample.where])
    for name in sample.by:
        if name in sample.complete:
            shared.require_known(frame.get_column(name))
    frame, groups = shared.apply(frame), []
    if sample.by:
        require_few_groups(factorize(frame, sample.by)[1].height, sample)
    for group, rows in split(frame, sample.by):
        sieve = Sieve("in this group", rows.height)
        for name in sample.complete:
            if name not in sample.by:
                sieve.require_known(rows.get_column(name))
        if sample.absorb or sample.within_person:
            company = _in_company(rows, sieve.kept, sample, singletons.get(group, ()))
            sieve.require("not alone in a fixed-effect level", company)
        groups.append(Group(group, sieve.apply(rows), Flow(sieve.flow.steps[0 if sample.by else 1 :]), rows[PERSON]))
    return shared.flow, groups


def require_few_groups(count: int, sample: Sample) -> None:
    if count > MOST_GROUPS:
        raise StudyError(f"[[iv]] takes at most {MOST_GROUPS:,} groups, and `by` = {quoted(sample.by)} makes more.")


def _in_company(rows: pl.DataFrame, kept: Bools, sample: Sample, singletons: Sequence[pl.DataFrame]) -> Bools:
    for levels in singletons:
        if levels.height:
            kept = kept & (locate(levels, rows) < 0)
    if sample.within_person:
        person = rows.get_column(PERSON).to_numpy()
        kept = kept & (np.bincount(person, kept)[person] > 1)
    return kept


@dataclass(frozen=True)
class Block:
    rows: slice
    values: Floats
    """With shape (variables, rows). The next block overwrites it."""
    spare: Floats
    """Room of the same shape. Allocating it anew would cost more than the arithmetic."""
    weights: Floats
    person: Ints
    """Ascending from 0, without gaps."""
    last: bool

    @cached_property
    def person_weights(self) -> Floats:
        return np.bincount(self.person, self.weights).astype(float, copy=False)

    @cached_property
    def whole_person_weight(self) -> Floats:
        """For each row, that of all its person's rows."""
        return self.person_weights.take(self.person)

    @cached_property
    def same_person(self) -> list[Bools]:
        """For the distances 1, 2 and so on: whether each row is of the same person as the row that far ahead."""
        adjacent = self.person[1:] == self.person[:-1]
        found, same = [], adjacent
        while same.any():
            found.append(same)
            same = same[:-1] & adjacent[len(found) :]
        return found

    def demean(self, values: Floats) -> Floats:
        """Take each person's weighted means out of `values`, and return them."""
        means = sums_by(self.person, values * self.weights, len(self.person_weights)) / self.person_weights
        values -= means.take(self.person, axis=1)
        return means


class Rows:
    def __init__(self, frame: pl.DataFrame, sample: Sample, terms: Sequence[Term]) -> None:
        self.frame, self.terms = frame, terms
        self.cells = factorize(frame, columns_of(sample.effects))
        """Each row's code, and the table of the cells in which all fixed effects are constant."""
        self._located: dict[int, tuple[pl.DataFrame, Ints]] = {}
        self._coded: dict[Key, tuple[Ints, pl.DataFrame]] = {}
        self.weights = sample.weight.weights(frame)
        self.person: Ints = np.cumsum(starts(frame.get_column(PERSON).to_numpy())) - 1
        self.persons = int(self.person[-1]) + 1
        self._edges = np.cumsum([0, *(len(term.names) for term in terms)]).tolist()
        self.width: int = self._edges[-1]
        step = min(_BLOCK_ROWS, _BLOCK_VALUES // max(self.width, 1))
        self._cuts = [*dict.fromkeys(np.searchsorted(self.person, self.person[::step]).tolist()), frame.height]
        self.longest_block = int(np.diff(self._cuts).max())

    def coded(self, key: Key) -> tuple[Ints, pl.DataFrame]:
        """Each row's code, and a table of levels that are at least as fine as those of the key."""
        # A few fixed-effect cells that lie within the key's levels spare another coding of the rows.
        cells = self.cells[1]
        if key and set(key) <= set(cells.columns) and 8 * cells.height < self.frame.height:
            return self.cells
        if key not in self._coded:
            self._coded[key] = factorize(self.frame, key)
        return self._coded[key]

    def explained(self, levels: Sequence[pl.DataFrame], effects: Floats, center: Floats) -> Floats:
        """The mean plus the fixed effects of each variable, with shape (variables, cells).

        `effects` has shape (levels, variables), with the levels of all tables in one run.
        """
        cells, start = self.cells[1], 0
        fitted = np.tile(center[:, None], max(cells.height, 1))
        for table in levels:
            if id(table) not in self._located:
                self._located[id(table)] = table, locate(table, cells)
            fitted += effects.take(self._located[id(table)][1] + start, axis=0).T
            start += table.height
        return fitted

    def blocks(self) -> Iterator[Block]:
        fills = [term.on(self.frame) for term in self.terms]
        space = np.empty(2 * self.width * self.longest_block)
        for start, stop in pairwise(self._cuts):
            rows, size = slice(start, stop), stop - start
            values, spare = space[: 2 * self.width * size].reshape(2, self.width, size)
            for fill, (low, high) in zip(fills, pairwise(self._edges), strict=True):
                fill(rows, values[low:high])
            yield Block(
                rows,
                values,
                spare,
                self.weights[rows],
                self.person[rows] - self.person[start],
                stop == self.frame.height,
            )
