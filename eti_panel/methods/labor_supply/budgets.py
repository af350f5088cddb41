"""Tax every alternative once, and take stock of the choices that the model has to explain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np
import polars as pl

from eti_panel.engine.partitions import Partition, Store
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.labor_supply.job_choice import log_surplus
from eti_panel.estimators.labor_supply.terms import Moments
from eti_panel.methods.labor_supply.design import CHOOSES, CHOSEN, SURPLUS, WEIGHT, Design, matrix
from eti_panel.methods.labor_supply.totals import Totals

_KEPT_CELLS = 2**25
"""Beyond this many budgets, a schedule's are computed again in each pass rather than stored."""


@dataclass(frozen=True)
class Choices(Totals):
    """Of the people whose observed hours are open to them, unless noted."""

    persons: Ints
    """For each alternative."""
    weights: Floats
    tastes: Moments
    opportunities: Moments
    log_surplus: float
    """The weighted sum, at the observed hours."""
    closed: float
    """The alternatives at or below subsistence, averaged over each person's draws, of everyone."""
    with_closed: int
    """Everyone who has such an alternative."""


def prepare_budgets(
    design: Design, pieces: Sequence[Partition], workers: Workers, store: Store
) -> tuple[list[Partition], Choices]:
    keep = not design.tax.has_brackets or sum(piece.rows for piece in pieces) * design.cells <= _KEPT_CELLS
    task = partial(_prepare, design, keep, store)
    results = list(workers.map(task, list(enumerate(pieces)), "Budgets"))
    return [piece for piece, _ in results], reduce(add, (choices for _, choices in results))


def _prepare(design: Design, keep: bool, store: Store, job: tuple[int, Partition]) -> tuple[Partition, Choices]:
    number, piece = job
    blocks = [_block(design, keep, people) for people in design.blocks(piece)]
    stored = store.put(f"budgets-{number}", pl.concat([people for people, _ in blocks]))
    return stored, reduce(add, (choices for _, choices in blocks))


def _block(design: Design, keep: bool, people: pl.DataFrame) -> tuple[pl.DataFrame, Choices]:
    surplus = design.surplus(people, design.net_earnings(people))
    chosen = people[CHOSEN].to_numpy()
    observed = np.maximum(surplus[chosen, :, np.arange(people.height)], 0).mean(axis=1)
    chooses, closed = observed > 0, surplus <= 0
    weights, size = people[WEIGHT].to_numpy()[chooses], len(design.hours)
    choices = Choices(
        np.bincount(chosen[chooses], minlength=size),
        np.bincount(chosen[chooses], weights, size).astype(float),
        Moments.of(matrix(people, design.spec.taste_terms)[:, chooses], weights),
        Moments.of(matrix(people, design.spec.opportunity_terms)[:, chooses], weights),
        float(np.log(observed[chooses]) @ weights),
        np.count_nonzero(closed) / design.draws,
        int(closed.any(axis=(0, 1)).sum()),
    )
    columns = [pl.Series(CHOOSES, chooses)]
    if keep:
        logs = log_surplus(surplus, design.hours > 0).reshape(design.cells, -1)
        columns.append(pl.Series(SURPLUS, np.ascontiguousarray(logs.T)))
    return people.hstack(columns), choices
