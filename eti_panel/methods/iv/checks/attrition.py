"""Whether the instrument predicts leaving the sample: least squares on the pairs and the panel's leavers together.

The pairs need no pass of their own. Their moments are the model's, and their scores take one more tally.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.levels import Key, locate
from eti_panel.engine.partitions import PERSON, Partition, find
from eti_panel.engine.sums import Pile
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.fit import two_stage
from eti_panel.estimators.iv.student import two_sided_p
from eti_panel.estimators.iv.variance import Meat
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.checks.verdict import LEAST_MOVE, SIGNIFICANCE, Verdict, p_text
from eti_panel.methods.iv.clusters import OpenSums
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.moments import Job, Moments, level_starts
from eti_panel.methods.iv.sample import Block, Rows, columns_of, select
from eti_panel.methods.iv.scores import Scored
from eti_panel.methods.iv.solution import Attrition, Solution
from eti_panel.methods.iv.tallies import Count, Counted, used_part
from eti_panel.methods.iv.terms import AtLevel, Product, Term
from eti_panel.panel.panel import Panel

ATTRITION = "attrition"
_LEFT = Product(("__left",))


def leavers_job(model: Model, panel: Panel) -> Job | None:
    """The instruments, then the controls. A control that needs the end year is left out.

    None where the leavers lack what selects, groups or instruments the pairs, and for the points of a grid.
    """
    sample = model.sample
    if not panel.leavers or model.case.point or sample.within_person or sample.groups:
        return None

    def known(columns: Sequence[str]) -> bool:
        return all(find(name, panel.leavers[0].columns) for name in columns)

    first = _instrument(model)
    terms = tuple(term for term in dict.fromkeys([first, *model.excluded, *model.controls]) if known(term.columns))
    keys = columns_of([sample.by, tuple(sample.weight.columns), *sample.absorb, *sample.cluster])
    complete = columns_of([keys, *(tuple(term.columns) for term in terms)])
    job = Job(replace(sample, complete=complete), terms)
    return job if first in terms and known(job.sample.columns(terms)) else None


def _instrument(model: Model) -> Term:
    level = model.level
    return next(
        term for term in model.excluded if not (level and isinstance(term, AtLevel) and term.level != level.value)
    )


def fit_attrition(job: Job, pairs: Absorbed, leavers: Moments | None) -> Attrition:
    if leavers is None:
        return Attrition(0)
    places = [place for term in job.terms for place in pairs.positions[term]]
    moments = pairs.moments.picked(places, 0) + leavers.picked(range(len(places)), 1)
    pooled = Absorbed.of(Job(job.sample, (*job.terms, _LEFT)), moments, job.terms[:1])
    instrument, others = pooled.series(job.terms[:1]), pooled.series(job.terms[1:])
    fit = two_stage(pooled.space, pooled.series([_LEFT])[:, 0], instrument, instrument, others)
    return Attrition(leavers.persons, pooled, fit)


@dataclass(frozen=True)
class _Explained:
    """What means and fixed effects explain of two series: the instrument's influence, and the residual."""

    levels: tuple[pl.DataFrame, ...]
    effects: Floats
    center: Floats

    @classmethod
    def of(cls, absorbed: Absorbed, series: Floats) -> "_Explained":
        return cls(absorbed.moments.levels, absorbed.effects @ series.T, series @ absorbed.center)

    def less(self, wider: "_Explained") -> "_Explained":
        """`wider` has all of these levels."""
        tables = zip(self.levels, wider.levels, level_starts(wider.levels), strict=False)
        places = [place for ours, theirs, start in tables for place in locate(theirs, ours) + start]
        return _Explained(self.levels, self.effects - wider.effects[places], self.center - wider.center)

    def on(self, rows: Rows) -> Floats:
        return rows.explained(self.levels, self.effects, self.center)


def _series(attrition: Attrition) -> tuple[Floats, _Explained]:
    assert attrition.fit and attrition.pooled
    series = np.array([attrition.fit.influence[:, 0], attrition.fit.residual])
    return series, _Explained.of(attrition.pooled, series)


def _block_scores(series: Floats, values: Floats, by_cell: Floats, rows: Rows, block: Block) -> Floats:
    found = series @ values[: series.shape[1]]
    found += by_cell.take(rows.cells[0][block.rows], axis=1)
    scores: Floats = found[0] * found[1] * block.weights
    return scores


@dataclass(frozen=True)
class StayersTally:
    model: int
    cluster: tuple[Key, ...]
    series: Floats
    """On the variables of the model's job."""
    correction: _Explained
    """The values arrive net of the model's fixed effects, which the test's must replace."""
    columns: Key = ()

    @classmethod
    def of(cls, number: int, attrition: Attrition, pairs: Absorbed) -> "StayersTally":
        assert attrition.pooled
        pooled, explained = _series(attrition)
        places = [place for term in attrition.pooled.job.terms[:-1] for place in pairs.positions[term]]
        series = pooled[:, :-1] @ pairs.space.pick(places).T
        correction = _Explained.of(pairs, series).less(explained)
        return cls(number, pairs.job.sample.cluster, used_part(series), correction)

    def on(self, rows: Rows) -> Count:
        by_cell, scores = self.correction.on(rows), np.empty((1, rows.frame.height))

        def count(block: Block, values: Floats) -> Counted:
            scores[0, block.rows] = _block_scores(self.series, values, by_cell, rows, block)
            return {(ATTRITION, self.model): OpenSums.of(rows, self.cluster, scores)} if block.last else {}

        return count


@dataclass(frozen=True)
class Exits:
    """What the leavers' scores need, for one model in each of its groups."""

    position: int
    """Of the model's job in pass two."""
    model: int
    job: Job
    series: Mapping[GroupKey, tuple[Floats, _Explained]]

    @classmethod
    def of(cls, position: int, model: int, job: Job, fitted: Mapping[GroupKey, Attrition]) -> "Exits | None":
        series = {key: _series(attrition) for key, attrition in fitted.items() if attrition.fit}
        return cls(position, model, job, series) if series else None


def add_leavers(exits: Sequence[Exits], leavers: Partition, found: Scored) -> None:
    """A person's pairs and exits are one cluster, so their scores meet inside the partition."""
    for model in exits:
        sample, terms, label = model.job.sample, model.job.terms, (ATTRITION, model.model)
        for group in select(leavers.read(sample.columns(terms)), sample, {}, {})[1] if leavers.rows else ():
            if group.rows.height and group.key in model.series:
                rows, (series, explained) = Rows(group.rows, sample, terms), model.series[group.key]
                by_cell = series[:, -1:] - explained.on(rows)
                scores = [_block_scores(series[:, :-1], block.values, by_cell, rows, block) for block in rows.blocks()]
                more = OpenSums.of(rows, sample.cluster, np.concatenate(scores)[None])
                sums = found.setdefault((model.position, group.key), {})
                sums[label] = sums[label] + more if label in sums else more
        for sums in (found.get((model.position, key), {}) for key in model.series):
            if label in sums:
                people = (totals.size for totals in sums[label].totals.values() if totals.levels.columns == [PERSON])
                sums[(*label, "persons")], sums[label] = sum(people), Pile((sums[label].closed(),))


def of_attrition(model: Model, solution: Solution, min_cell: int) -> Verdict:
    if (attrition := solution.attrition) is None:
        return Verdict({ATTRITION: None})
    if not (attrition.fit and attrition.pooled):
        return Verdict({ATTRITION: {"estimate": 0.0, "se": 0.0}})
    assert solution.meat
    label, cluster = (ATTRITION, solution.number), model.sample.cluster
    scores, rows = solution.sums[label], attrition.pooled.moments.rows
    clusters: int = min(scores.counts(cluster, solution.sums[(*label, "persons")]))
    meat = Meat.of(scores.meats(cluster), rows, solution.meat.absorbed, clusters)
    estimate = float(attrition.fit.coefficients[0])
    se = sqrt(meat.variances()[0][0] * meat.factor(attrition.fit.regressors.shape[1]))
    verdict = Verdict({ATTRITION: {"estimate": estimate, "se": se}}, support={(ATTRITION,): attrition.leavers})
    p_value, move = two_sided_p(estimate / se, clusters - 1) if se else 1.0, _move(model, solution, estimate)
    if p_value >= SIGNIFICANCE or move <= LEAST_MOVE or attrition.leavers < min_cell:
        return verdict
    warning = (
        f"The instrument predicts who has no positive income in the end year ({p_text(p_value)}): a higher predicted "
        f"net-of-tax rate makes {'more' if estimate > 0 else 'fewer'} people leave the sample. If their growth would "
        f"have been one standard deviation from the others', the elasticity is off by about {move:.2f}. Use `where` "
        "to keep to people who seldom leave, such as those far from retirement."
    )
    return replace(verdict, warnings=(warning,))


def _move(model: Model, solution: Solution, effect: float) -> float:
    """Selection shifts mean growth by the change in the share that stays, times the gap of those at the margin."""
    assert solution.inference and solution.absorbed and solution.attrition and solution.attrition.pooled
    fit, weight = solution.inference.fit, solution.absorbed.moments.weight
    deviation = sqrt(max(float(fit.residual @ fit.space.gram @ fit.residual), 0) / weight)
    staying = weight / solution.attrition.pooled.moments.weight
    # How far the estimate moves if the outcome gains one unit of the instrument: one over the first stage.
    leverage = fit.influence[:, 0] @ fit.space.gram @ solution.absorbed.series([_instrument(model)])[:, 0]
    return float(abs(effect / staying * deviation * leverage))
