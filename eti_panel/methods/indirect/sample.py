"""The rows of an analysis, and the brackets that they face."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey, factorize
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition
from eti_panel.engine.samples import Flow, Sieve, read_sample
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Ints
from eti_panel.estimators.brackets import Brackets, BracketTable
from eti_panel.estimators.indirect.rows import Rows
from eti_panel.estimators.indirect.tally import BLOCKS
from eti_panel.registers.register import Register
from eti_panel.tax.system import Tax

MOST_CELLS = 5000
"""With more years times tax groups, a traced law counts as personal, so that the cost has a bound."""
TRACED_AT_ONCE = 2**15
Laws: TypeAlias = dict[GroupKey, Brackets]


@dataclass(frozen=True)
class Sample:
    income: str
    weight: str | None
    where: str | None
    by: tuple[str, ...]
    tax: Tax
    personal: bool = False
    """Whether people with the same year and `by` values of the tax face different brackets."""

    @property
    def cell_columns(self) -> list[str]:
        return [YEAR] if self.personal else list(dict.fromkeys([YEAR, *self.tax.by]))

    def read(self, part: Partition) -> tuple[pl.DataFrame, Flow]:
        known = [self.income, *([self.weight] if self.weight else ()), *self.by, *self.tax.required]
        frame, flow = read_sample(part, [PERSON, SEED, YEAR, *self.tax.columns], self.where, known)
        sieve, income = Sieve("", frame.height), frame.get_column(self.income)
        sieve.flow = flow
        sieve.require("positive income", income > 0)
        if self.weight:
            sieve.require("positive sampling weight", frame.get_column(self.weight) > 0)
        if not self.tax.has_brackets:
            taxpayers = self.tax.on(frame, scale=False)
            sieve.require("the tax can be computed", taxpayers.assessable(_years(frame), income.to_numpy()))
        return sieve.apply(frame), sieve.flow

    def rows(self, frame: pl.DataFrame) -> tuple[Rows, list[GroupKey]]:
        """The rows as arrays, and the keys, a year and a tax group, that their cells index."""
        cell, levels = factorize(frame, self.cell_columns)
        weight = frame.get_column(self.weight).to_numpy() if self.weight else np.ones(frame.height)
        log_income = np.log(frame.get_column(self.income).to_numpy())
        block = (frame.get_column(SEED).to_numpy() % BLOCKS).astype(np.int64)
        return Rows(frame.get_column(PERSON).to_numpy(), cell, log_income, weight, block), levels.rows()

    def traced(self, frame: pl.DataFrame) -> tuple[Ints, BracketTable]:
        return self.tax.on(frame, scale=False).bracket_table(_years(frame))


def traced_laws(workers: Workers, register: Register, sample: Sample) -> Laws | None:
    """The brackets of each cell, or None at the first sign that they are personal."""
    laws: Laws = {}
    for found in workers.map(partial(_laws, sample), register.parts, "Indirect inference: brackets"):
        if found is None or not all(_admit(laws, key, brackets) for key, brackets in found.items()):
            return None
    return laws


def _laws(sample: Sample, part: Partition) -> Laws | None:
    laws: Laws = {}
    rows = sample.read(part)[0]
    if len(sample.tax.money) < 2:
        # The tax reads no other amount than the income, so one row stands for its cell.
        rows = rows.unique(sample.cell_columns, maintain_order=True)
    for frame in _growing(rows):
        (cell, levels), (codes, table) = factorize(frame, sample.cell_columns), sample.traced(frame)
        example = np.empty(levels.height, np.int64)
        example[cell] = codes
        first, second = np.divmod(np.unique(example[cell] * len(table) + codes), len(table))
        if not _alike(table.take(first), table.take(second)):
            return None
        if not all(_admit(laws, key, table[code]) for key, code in zip(levels.rows(), example.tolist(), strict=True)):
            return None
    return laws


def _growing(frame: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """A few rows are enough to show that brackets are personal."""
    yield from frame.head(256).iter_slices(256)
    yield from frame.slice(256).iter_slices(TRACED_AT_ONCE)


def _admit(laws: Laws, key: GroupKey, brackets: Brackets) -> bool:
    known = laws.setdefault(key, brackets)
    return len(laws) <= MOST_CELLS and (known is brackets or _alike(known, brackets))


def _alike(first: Brackets | BracketTable, second: Brackets | BracketTable) -> bool:
    """Up to what tracing can tell."""
    if first.lower.shape != second.lower.shape:
        return False
    ours, theirs = (np.minimum([law.lower, law.rate, law.lump_sum], 1e300) for law in (first, second))
    return bool((np.abs(ours - theirs) <= 1e-5 * (1 + np.abs(ours))).all())


def _years(frame: pl.DataFrame) -> Ints:
    return frame.get_column(YEAR).to_numpy().astype(np.int64)
