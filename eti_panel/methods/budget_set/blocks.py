"""Blocks of rows with their budget sets. A block holds whole people of one fold."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from eti_panel.engine import keys
from eti_panel.engine.keys import uniforms
from eti_panel.engine.partitions import PERSON, SEED
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.budget_set.budgets import Budgets
from eti_panel.methods.budget_set.plan import Plan
from eti_panel.methods.budget_set.sample import Sample, floats, years
from eti_panel.tax.budgets import budget_sets

_BUDGET = "__budget"
_CELLS = 2**20
"""About how many numbers a block's largest array holds."""


@dataclass(frozen=True)
class Reform:
    """The rows in the reform's years, with their budgets in pairs."""

    rows: Ints
    pair: Ints
    before: Budgets
    after: Budgets


@dataclass(frozen=True)
class Block:
    frame: pl.DataFrame
    fold: int
    scale: Floats
    """Turns nominal amounts into the plan's."""
    weight: Floats
    year: Ints
    income: Floats
    nonlabor: Floats
    covariates: Floats
    budget: Ints
    budgets: Budgets
    slope: Floats
    virtual: Floats
    gap: Floats
    """These three are `Budgets.linearize` at the row's own income."""
    reform: Reform | None

    @property
    def starts(self) -> Ints:
        """Each person's first row."""
        return np.flatnonzero(keys.starts(self.frame[PERSON].to_numpy()))


def blocks(sample: Sample, plan: Plan, frame: pl.DataFrame) -> Iterator[Block]:
    traced = not all(tax.has_brackets for tax in (sample.tax, sample.reform) if tax)
    width = len(plan.series.terms) + plan.covariates + len(plan.years) + 2 * len(plan.grid) * traced
    folds = (uniforms(frame[SEED].to_numpy(), sample.spec.seed)[:, 0] * sample.spec.folds).astype(np.int64)
    shared = None
    if sample.tax.has_brackets:
        # Every block would look up the same few schedules again.
        codes, shared = budget_sets(sample.tax, frame, sample.deflator(frame) / plan.unit, plan.grid)
        frame = frame.with_columns(pl.Series(_BUDGET, codes))
    for fold in range(sample.spec.folds):
        rows = frame.filter(folds == fold)
        person = rows[PERSON].to_numpy()
        cuts = np.unique(np.searchsorted(person, person[:: max(_CELLS // width, 1)]))
        for start, stop in pairwise([*cuts.tolist(), rows.height]):
            yield _block(sample, plan, rows[start:stop], fold, shared)


def _block(sample: Sample, plan: Plan, frame: pl.DataFrame, fold: int, shared: Budgets | None) -> Block:
    scale, year = sample.deflator(frame) / plan.unit, years(frame)
    income, nonlabor = (floats(frame, name) * scale for name in (sample.income, sample.spec.nonlabor_income))
    if shared is None:
        budget, budgets = budget_sets(sample.tax, frame, scale, plan.grid)
    else:
        present, budget = np.unique(frame[_BUDGET].to_numpy(), return_inverse=True)
        budgets = shared.take(present)
    reform = None
    if sample.reform and len(rows := np.flatnonzero(np.isin(year, plan.reform_years))):
        new, after = budget_sets(sample.reform, frame[rows], scale[rows], plan.grid)
        pairs, pair = np.unique(budget[rows] * len(rows) + new, return_inverse=True)
        reform = Reform(rows, pair, budgets.take(pairs // len(rows)), after.take(pairs % len(rows)))
    segment = budgets.linearize(budget, np.maximum(income, 0))
    weight, covariates = sample.weights(frame), plan.covariates_of(frame)
    return Block(frame, fold, scale, weight, year, income, nonlabor, covariates, budget, budgets, *segment, reform)
