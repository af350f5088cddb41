"""Pass two: each model's scores by cluster, and the tallies behind the diagnostics."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import PERSON, SEED, Partition
from eti_panel.engine.sums import Pile, add_into
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.inference import Score, places
from eti_panel.methods.iv.clusters import Clusters, Nesting
from eti_panel.methods.iv.moments import Job
from eti_panel.methods.iv.sample import Rows, Sample, columns_of, select
from eti_panel.methods.iv.tallies import Support, Tally, used_part

Sums: TypeAlias = dict[tuple[Any, ...], Any]
"""By ("scores", model), ("nesting", effect, cluster), ("support",), and the tallies' labels."""


@dataclass(frozen=True)
class Request:
    """What pass two does for one group of one job."""

    levels: tuple[pl.DataFrame, ...]
    effects: Floats
    """With shape (levels, variables). With group instruments each variable comes twice: net of the fixed effects,
    and net of the groups too."""
    center: Floats
    models: Mapping[Any, Sequence[Score]]
    watched: Mapping[int, float]
    """The variables whose coefficients could describe a few people, and their means."""
    tallies: Sequence[Tally]


Scored: TypeAlias = dict[tuple[int, GroupKey], Sums]
"""For each job, by its position, and each of its groups."""
Closing: TypeAlias = Callable[[Scored], None]
"""Finishes some of one partition's sums, in its task."""


def score(
    workers: Workers,
    parts: Sequence[Partition],
    jobs: Sequence[tuple[Job, Mapping[GroupKey, Request]]],
    closings: Sequence[Closing] = (),
) -> Scored:
    """`closings` has one for each partition, or none."""
    totals: Scored = defaultdict(dict)
    if any(requests for _, requests in jobs):
        for found in workers.map(partial(_partition, jobs), list(zip_longest(parts, closings)), "IV: standard errors"):
            for place, sums in found.items():
                add_into(totals[place], sums)
    return {
        place: {label: total.total() if isinstance(total, Pile) else total for label, total in sums.items()}
        for place, sums in totals.items()
    }


def nesting_checks(sample: Sample) -> dict[Key, list[Key] | None]:
    """For each fixed effect, the clusters that the rows may show it to be nested in. None where it is by definition."""
    effects = [*sample.absorb, *([(PERSON,)] if sample.within_person else ())]
    # A person's number holds inside one partition, and the seed in all.
    clusters = [(SEED,) if key == (PERSON,) else key for key in sample.cluster]
    return {effect: None if any(set(key) <= set(effect) for key in sample.cluster) else clusters for effect in effects}


def _partition(
    jobs: Sequence[tuple[Job, Mapping[GroupKey, Request]]], task: tuple[Partition, Closing | None]
) -> Scored:
    part, closing = task
    columns = {number: _columns(job, requests) for number, (job, requests) in enumerate(jobs) if requests}
    frame = part.read(name for names in columns.values() for name in names)
    conditions: dict[str, pl.Series] = {}
    found = {}
    for number, names in columns.items():
        job, requests = jobs[number]
        for group in select(frame[names], job.sample, job.singletons, conditions)[1]:
            if group.rows.height and group.key in requests:
                rows = Rows(group.rows, job.sample, job.terms)
                found[number, group.key] = _scores(rows, job.sample, requests[group.key])
    if closing:
        closing(found)
    return found


def _columns(job: Job, requests: Mapping[GroupKey, Request]) -> list[str]:
    checked = [key for keys in nesting_checks(job.sample).values() for key in keys or ()]
    tallied = [tally.columns for request in requests.values() for tally in request.tallies]
    return list(columns_of([tuple(job.sample.columns(job.terms)), *job.sample.cluster, *checked, *tallied]))


def _scores(rows: Rows, sample: Sample, request: Request) -> Sums:
    sums: Sums = {
        ("nesting", effect, key): Pile((Nesting.of(rows.frame, effect, key),))
        for effect, keys in nesting_checks(sample).items()
        for key in keys or ()
    }
    cell = rows.cells[0]
    fitted = rows.explained(request.levels, request.effects, request.center)
    layouts = [places(scores) for scores in request.models.values()]
    series = [
        used_part(np.column_stack([*(score.left for score in scores), *(score.right for score in scores)]).T)
        for scores in request.models.values()
    ]
    clusters = Clusters(rows, sample.cluster, [layout[-1].stop for layout in layouts])
    tallies = [tally.on(rows) for tally in request.tallies]
    support = Support(request.watched, np.zeros((len(request.watched), 2), np.int64))
    room = np.empty(max(map(len, series)) * rows.longest_block)
    for block in rows.blocks():
        support.count(block)
        values = np.tile(block.values, (2, 1)) if sample.groups else block.values
        spare = None if sample.groups else block.spare
        values -= fitted.take(cell[block.rows], axis=1, out=spare, mode="clip") if sample.effects else fitted
        if sample.within_person:
            block.demean(values)
        within = clusters.within(block)
        for model, (layout, loadings) in enumerate(zip(layouts, series, strict=True)):
            found = np.matmul(
                loadings,
                values[: loadings.shape[1]],
                out=room[: len(loadings) * values.shape[1]].reshape(len(loadings), -1),
            )
            scores, errors = found[: layout[-1].stop], found[layout[-1].stop :]
            errors *= block.weights
            for place, error in zip(layout, errors, strict=True):
                scores[place] *= error
            clusters.add(model, block, within, scores)
        for tally in tallies:
            add_into(sums, tally(block, values))
    sums["support",] = support
    return sums | {("scores", label): Pile((clusters.result(model),)) for model, label in enumerate(request.models)}
