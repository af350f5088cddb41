"""Pass one: the weighted Gram matrix, and sums and cross-weights for each fixed-effect level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey, factorize
from eti_panel.engine.levels import add_by, sums_by, union
from eti_panel.engine.partitions import Partition
from eti_panel.engine.samples import Flow
from eti_panel.engine.sums import Pile, add_into
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.iv.absorb import CrossWeights
from eti_panel.methods.iv.sample import Rows, Sample, Singletons, require_few_groups, select
from eti_panel.methods.iv.terms import Term


@dataclass(frozen=True)
class Job:
    sample: Sample
    terms: tuple[Term, ...]
    singletons: Singletons = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Moments:
    """Of the variables less `center`; with the person as a fixed effect, less each person's means first.

    The levels of all fixed effects are numbered in one run, in the order of `levels`.
    """

    rows: int
    persons: int
    weight: float
    center: Floats
    gram: Floats
    raw: Floats
    """The weighted sums of the variables as they are, and of their squares, with shape (2, variables)."""
    levels: tuple[pl.DataFrame, ...]
    counts: Floats
    sums: Floats
    """With shape (levels, variables)."""
    cross: CrossWeights

    @property
    def size(self) -> int:
        return self.sums.size + len(self.cross.value)

    def picked(self, variables: Sequence[int], constant: float) -> "Moments":
        """Of some variables, and after them one that is `constant` on these rows."""
        places = list(variables)
        return replace(
            self,
            center=np.append(self.center[places], constant),
            gram=np.pad(self.gram[np.ix_(places, places)], (0, 1)),
            raw=np.column_stack([self.raw[:, places], self.weight * constant ** np.array([1, 2])]),
            sums=np.pad(self.sums[:, places], ((0, 0), (0, 1))),
        )

    def __add__(self, other: "Moments") -> "Moments":
        """Each side is centered on its own mean, so no precision is lost (Chan, Golub and LeVeque 1983)."""
        weight = self.weight + other.weight
        gap = other.center - self.center
        center = self.center + gap * other.weight / weight
        gram = self.gram + other.gram + np.outer(gap, gap) * self.weight * other.weight / weight
        merged = [union(ours, theirs) for ours, theirs in zip(self.levels, other.levels, strict=True)]
        levels = tuple(both for both, _, _ in merged)
        starts = level_starts(levels)
        counts, weights, sums = np.zeros(starts[-1]), np.zeros(starts[-1]), np.zeros((starts[-1], len(center)))
        entries = []
        for side, places in ((self, [ours for _, ours, _ in merged]), (other, [theirs for _, _, theirs in merged])):
            place = np.concatenate([np.zeros(0, np.int64), *map(np.add, places, starts)])
            counts[place] += side.counts
            weights[place] += side.cross.weights
            sums[place] += side.sums + np.outer(side.cross.weights, side.center - center)
            entries.append((place[side.cross.row], place[side.cross.column], side.cross.value))
        cross = _cross(weights, entries)
        rows, persons = self.rows + other.rows, self.persons + other.persons
        return Moments(rows, persons, weight, center, gram, self.raw + other.raw, levels, counts, sums, cross)


@dataclass(frozen=True)
class Gathered:
    """A job after pass one. A group with no rows left has a flow but no moments."""

    job: Job
    shared_flow: Flow
    flows: Mapping[GroupKey, Flow]
    persons: Mapping[GroupKey, int]
    """With `by`: those in the group, whether or not their rows can be used."""
    moments: Mapping[GroupKey, Moments]


@dataclass
class _Found:
    shared: Flow
    flows: dict[GroupKey, Flow] = field(default_factory=dict)
    persons: dict[GroupKey, int] = field(default_factory=dict)
    moments: dict[GroupKey, Pile[Moments]] = field(default_factory=dict)

    def add(self, other: "_Found") -> None:
        self.shared += other.shared
        add_into(self.flows, other.flows)
        add_into(self.persons, other.persons)
        add_into(self.moments, other.moments)


def level_starts(levels: Sequence[pl.DataFrame]) -> list[int]:
    return [0, *np.cumsum([table.height for table in levels], dtype=np.int64).tolist()]


def gather(workers: Workers, parts: Sequence[Partition], jobs: Sequence[Job], label: str) -> list[Gathered]:
    """One pass serves all jobs."""
    totals = [_Found(Flow()) for _ in jobs]
    for found in workers.map(partial(_partition, jobs), parts, label):
        for job, total, more in zip(jobs, totals, found, strict=True):
            total.add(more)
            require_few_groups(len(total.flows), job.sample)
    return [
        Gathered(
            job, total.shared, total.flows, total.persons, {key: pile.total() for key, pile in total.moments.items()}
        )
        for job, total in zip(jobs, totals, strict=True)
    ]


def gather_without_singletons(workers: Workers, parts: Sequence[Partition], jobs: Sequence[Job]) -> list[Gathered]:
    """A level's count is known only after the pass, and dropping its row can leave another alone (Correia 2015)."""
    done: dict[int, Gathered] = {}
    pending = dict(enumerate(jobs))
    while pending:
        done.update(zip(pending, gather(workers, parts, list(pending.values()), "IV: moments"), strict=True))
        found = {number: _singletons(done[number]) for number in pending}
        pending = {
            number: replace(job, singletons={**job.singletons, **found[number]})
            for number, job in pending.items()
            if found[number]
        }
    return list(done.values())


def _singletons(gathered: Gathered) -> Singletons:
    """For each group with new ones, all that are known."""
    found, absorbed = {}, len(gathered.job.sample.absorb)
    for group, moments in gathered.moments.items():
        alone = np.split(moments.counts == 1, level_starts(moments.levels)[1:])[:absorbed]
        if any(mask.any() for mask in alone):
            new = [levels.filter(mask) for levels, mask in zip(moments.levels, alone, strict=False)]
            known = gathered.job.singletons.get(group)
            found[group] = [pl.concat(pair) for pair in zip(known, new, strict=True)] if known else new
    return found


def _partition(jobs: Sequence[Job], part: Partition) -> list[_Found]:
    columns = [job.sample.columns(job.terms) for job in jobs]
    frame = part.read(name for names in columns for name in names)
    conditions: dict[str, pl.Series] = {}
    results = []
    for job, names in zip(jobs, columns, strict=True):
        shared, groups = select(frame[names], job.sample, job.singletons, conditions)
        results.append(found := _Found(shared))
        for group in groups:
            found.flows[group.key] = group.flow
            found.persons[group.key] = group.people.n_unique() if job.sample.by else 0
            if group.rows.height:
                found.moments[group.key] = Pile((_moments(Rows(group.rows, job.sample, job.terms), job.sample),))
    return results


def _moments(rows: Rows, sample: Sample) -> Moments:
    # Sums go to the cells in which all fixed effects are constant: one scatter a variable, however many effects.
    cell, cells = rows.cells
    by_cell = np.zeros((rows.width, cells.height))
    gram, raw = np.zeros((rows.width, rows.width)), np.zeros((2, rows.width))
    total, shift = np.zeros(rows.width), np.zeros(rows.width)
    for block in rows.blocks():
        values = block.values
        if sample.within_person:
            means = block.demean(values)
            raw += [means @ block.person_weights, means**2 @ block.person_weights]
        else:
            if block.rows.start == 0:
                shift = values @ block.weights / block.weights.sum()
            values -= shift[:, None]
        # The product of a matrix with itself takes half the arithmetic, so each side gets the root of the weight.
        root = np.sqrt(block.weights)
        values *= root
        gram += values @ values.T
        weighted = np.multiply(values, root, out=values)
        if sample.effects:
            add_by(by_cell, cell[block.rows], weighted)
        else:
            total += weighted.sum(axis=1)
    total += by_cell.sum(axis=1)
    weight = float(rows.weights.sum())
    offset = total / weight
    gram -= np.outer(offset, total)
    center = shift + offset
    raw += [weight * center, weight * center**2 + gram.diagonal()]
    levels, counts, sums, cross = _by_level(rows, sample, cell, cells, by_cell)
    sums -= np.outer(cross.weights, offset)
    return Moments(len(cell), rows.persons, weight, center, gram, raw, levels, counts, sums, cross)


def _by_level(
    rows: Rows, sample: Sample, cell: Ints, cells: pl.DataFrame, by_cell: Floats
) -> tuple[tuple[pl.DataFrame, ...], Floats, Floats, CrossWeights]:
    if not sample.effects:
        return (), np.zeros(0), np.zeros((0, rows.width)), _cross(np.zeros(0), [])
    coded = [factorize(cells, key) for key in sample.effects]
    levels = tuple(found for _, found in coded)
    table = np.vstack([np.bincount(cell), np.bincount(cell, rows.weights), by_cell])
    totals = np.hstack([sums_by(codes, table, found.height) for codes, found in coded])
    places = [codes + start for (codes, _), start in zip(coded, level_starts(levels), strict=False)]
    entries = [(first, second, table[1]) for first, second in combinations(places, 2)]
    if sample.within_person:
        entries.append(_between_people(rows, [place[cell] for place in places], totals.shape[1]))
    return levels, totals[0], totals[2:].T.copy(), _cross(totals[1], entries)


def _between_people(rows: Rows, places: Sequence[Ints], levels: int) -> tuple[Ints, Ints, Floats]:
    """What the person's means take out of D'WD, halved because `CrossWeights` adds the transpose."""
    from scipy.sparse import csr_array

    scaled = rows.weights / np.sqrt(np.bincount(rows.person, rows.weights))[rows.person]
    entries = np.tile(scaled, len(places)), (np.tile(rows.person, len(places)), np.concatenate(places))
    by_person = csr_array(entries, shape=(rows.persons, levels))
    between = (by_person.T @ by_person).tocoo()
    return between.row.astype(np.int64), between.col.astype(np.int64), -between.data / 2


def _cross(weights: Floats, entries: Sequence[tuple[Ints, Ints, Floats]]) -> CrossWeights:
    none = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    row, column, value = (np.concatenate(pieces) for pieces in zip(none, *entries, strict=True))
    return CrossWeights.of(weights, row, column, value)
