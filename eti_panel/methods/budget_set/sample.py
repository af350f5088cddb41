"""The rows of an analysis, and a first look at them."""

from collections.abc import Callable, Set
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey, mix, split, uniforms
from eti_panel.engine.partitions import PERSON, SEED, YEAR, Partition, Store
from eti_panel.engine.samples import Flow, read_sample
from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.methods.budget_set.options import BudgetSetOptions
from eti_panel.tax.prices import Prices
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

_DRAW = "__draw"
_SUBSAMPLE = 10_000
MOST_LEVELS = 500
_MOST_GROUPS = 200


@dataclass(frozen=True)
class Sample:
    spec: BudgetSetOptions
    income: str
    weight: str | None
    tax: Tax
    reform: Tax | None
    prices: Prices

    def read(self, part: Partition) -> tuple[dict[GroupKey, pl.DataFrame], Flow]:
        spec = self.spec
        taxes = [tax for tax in (self.tax, self.reform) if tax]
        needed = [self.income, *spec.by, *spec.numeric_columns(), *spec.controls, *spec.absorb]
        needed += [*(name for tax in taxes for name in tax.required), *([self.weight] if self.weight else ())]
        optional = [name for tax in taxes for name in tax.columns]
        frame, flow = read_sample(part, [YEAR, PERSON, SEED, *optional], spec.where, needed)
        if not set(optional) <= set(needed):
            frame = frame.filter(self._assessable(frame))
            flow = flow.then("the tax can be worked out", frame.height)
        if self.weight:
            frame = frame.filter(frame[self.weight] > 0)
            flow = flow.then(f"{self.weight} is positive", frame.height)
        if spec.by:
            check_groups(spec, frame.n_unique(spec.by))
        return {key: rows for key, rows in split(frame, spec.by) if rows.height}, flow

    def _assessable(self, frame: pl.DataFrame) -> Bools:
        year, income = years(frame), floats(frame, self.income)
        known = self.tax.on(frame, scale=False).assessable(year, income)
        if self.reform:
            rows = np.flatnonzero(np.isin(year, self.reform_years(set(year.tolist()))))
            known[rows] &= self.reform.on(frame[rows], scale=False).assessable(year[rows], income[rows])
        return known

    def reform_years(self, among: Set[int]) -> tuple[int, ...]:
        """Those that all of the reform's schedules list."""
        if self.reform is None:
            return ()
        listed = [{year for year, _ in layer.table} for layer in self.reform.layers if isinstance(layer, Schedule)]
        return tuple(sorted(set(among).intersection(*listed)))

    def weights(self, frame: pl.DataFrame) -> Floats:
        return floats(frame, self.weight) if self.weight else np.ones(frame.height)

    def deflator(self, frame: pl.DataFrame) -> Floats:
        return self.prices.real(np.ones(frame.height), years(frame))


def check_groups(spec: BudgetSetOptions, count: int) -> None:
    if count > _MOST_GROUPS:
        raise StudyError(f"[[budget_set]] '{spec.name}': `by` makes more than {_MOST_GROUPS} groups.")


def floats(frame: pl.DataFrame, name: str | None) -> Floats:
    return frame[name].cast(pl.Float64).to_numpy() if name else np.zeros(frame.height)


def years(frame: pl.DataFrame) -> Ints:
    return frame[YEAR].cast(pl.Int64).to_numpy()


@dataclass(frozen=True)
class Survey:
    """What fixes a group's regressors. Surveys of partitions add up with `+`."""

    rows: int
    persons: int
    years: frozenset[int]
    levels: dict[str, frozenset[str]]
    """The values of each covariate that becomes dummies."""
    subsample: Partition
    """The rows with the lowest draws, in their order: the same ones however the rows are partitioned.

    A worker stores them, since no rows may come back from it.
    """

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            self.rows + other.rows,
            self.persons + other.persons,
            self.years | other.years,
            {name: _few(name, found | other.levels[name]) for name, found in self.levels.items()},
            Store().put("", pl.concat([self.subsample.read(), other.subsample.read()]).sort(_DRAW).head(_SUBSAMPLE)),
        )


def survey(sample: Sample, store: Store, job: tuple[int, Partition]) -> tuple[dict[GroupKey, Survey], Flow]:
    number, part = job
    groups, flow = sample.read(part)
    return {
        key: _survey(sample.spec, rows, partial(store.put, f"subsample-{number}-{group}"))
        for group, (key, rows) in enumerate(groups.items())
    }, flow


def _survey(spec: BudgetSetOptions, frame: pl.DataFrame, put: Callable[[pl.DataFrame], Partition]) -> Survey:
    text = [name for name in spec.controls if not (frame[name].dtype.is_numeric() or frame[name].dtype == pl.Boolean)]
    levels = {name: _few(name, frozenset(frame[name].unique().cast(pl.String))) for name in (*text, *spec.absorb)}
    draw = uniforms(frame[SEED].to_numpy() ^ mix(years(frame).astype(np.uint64)), spec.seed)[:, 0]
    lowest = np.argpartition(draw, min(_SUBSAMPLE, len(draw) - 1))[:_SUBSAMPLE]
    subsample = frame[lowest].with_columns(pl.Series(_DRAW, draw[lowest])).sort(_DRAW)
    return Survey(frame.height, frame[PERSON].n_unique(), frozenset(frame[YEAR].unique()), levels, put(subsample))


def _few(name: str, levels: frozenset[str]) -> frozenset[str]:
    if len(levels) > MOST_LEVELS:
        raise StudyError(f"A [[budget_set]] covariate may have {MOST_LEVELS} values, and '{name}' has more.")
    return levels
