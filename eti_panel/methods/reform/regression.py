"""Take a design's rows through the two passes of `[[iv]]`: one 2SLS, and the contrasts behind its figure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import PERSON, Partition
from eti_panel.engine.samples import Flow
from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Ints
from eti_panel.estimators.iv.fit import Fit, two_stage
from eti_panel.estimators.iv.inference import Inference, Score
from eti_panel.estimators.iv.student import critical_t
from eti_panel.estimators.reform import Contrasts
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.meat import meat_of
from eti_panel.methods.iv.moments import Job, Moments, gather_without_singletons
from eti_panel.methods.iv.sample import Sample, Weight
from eti_panel.methods.iv.scores import Request, Sums, score
from eti_panel.methods.iv.terms import Fill, Product, Term
from eti_panel.methods.reform.cells import Cells, count_cells
from eti_panel.methods.reform.design import CONTRAST, INSTRUMENT, NET_RATE, OUTCOME, Layout
from eti_panel.methods.reform.plan import WEIGHT, Plan
from eti_panel.methods.reform.refusals import require_comparison


@dataclass(frozen=True)
class _Dummies:
    levels: int
    columns: tuple[str] = (CONTRAST,)

    @property
    def names(self) -> list[str]:
        return list(map(str, range(self.levels)))

    def on(self, frame: pl.DataFrame) -> Fill:
        level = frame[CONTRAST].to_numpy()
        return lambda rows, out: np.equal(level[rows], np.arange(self.levels)[:, None], out=out)


@dataclass(frozen=True)
class Solved:
    """One group's estimate."""

    fit: Fit
    se: float
    first_stage_f: float | None
    effective_clusters: float | None
    repaired: bool
    clusters: Sequence[int]
    levels: Ints
    """Those that have both sides, which `contrasts` covers."""
    contrasts: Contrasts
    cells: Cells

    @property
    def elasticity(self) -> float:
        return float(self.fit.coefficients[0])

    @property
    def critical(self) -> float:
        return critical_t(min(self.clusters) - 1)


@dataclass(frozen=True)
class Attempt:
    """One group of `by`."""

    key: GroupKey
    flow: Flow
    rows: int
    persons: int
    """In the smaller of the treated and the control group, or in the only one that has any."""
    result: Solved | str
    """Text says why there is no estimate."""


@dataclass(frozen=True)
class _Fitted:
    absorbed: Absorbed
    main: Inference
    levels: Ints
    reference: int
    by_level: tuple[Fit, Fit]
    """Of the outcome and of the net-of-tax rate on the dummies."""

    def request(self) -> Request:
        contrasts = [Score(fit.influence[:, : len(fit.endogenous)], fit.residual) for fit in self.by_level]
        absorbed, scores = self.absorbed, {0: list(self.main.scores.values()), 1: contrasts}
        return Request(absorbed.moments.levels, absorbed.effects, absorbed.center, scores, {}, [])


def solve(
    plan: Plan, layout: Layout, parts: Sequence[Partition], controls: Sequence[Term], inputs: Inputs
) -> list[Attempt]:
    sample = Sample(
        by=plan.groups,
        complete=layout.complete,
        weight=Weight(WEIGHT),
        absorb=tuple(key for key in dict.fromkeys([*layout.effects, *plan.absorb]) if key != (PERSON,)),
        within_person=layout.within_person or (PERSON,) in plan.absorb,
        cluster=plan.cluster,
    )
    variables = [Product((name,)) for name in (OUTCOME, NET_RATE, INSTRUMENT)]
    job = Job(sample, (*variables, _Dummies(layout.levels), *controls))
    (gathered,) = gather_without_singletons(inputs.workers, parts, [job])
    job, cells = gathered.job, count_cells(gathered.job, parts, layout.levels, inputs)
    fitted: dict[GroupKey, _Fitted] = {}
    results: dict[GroupKey, Solved | str] = {}
    for key, flow in gathered.flows.items():
        try:
            if key not in cells:
                raise EstimationError(flow.describe())
            require_comparison(plan, layout, cells[key])
            fitted[key] = _fit(job, gathered.moments[key], layout, cells[key])
        except EstimationError as error:
            results[key] = str(error)
    sums = score(inputs.workers, parts, [(job, {key: group.request() for key, group in fitted.items()})])
    results |= {key: _solved(group, sums[0, key], cells[key]) for key, group in fitted.items()}
    return [
        Attempt(
            key,
            gathered.flows[key],
            gathered.moments[key].rows if key in cells else 0,
            _persons(cells[key]) if key in cells else gathered.persons[key],
            results[key],
        )
        for key in sorted(results)
    ]


def _persons(cells: Cells) -> int:
    return int(min((count for count in cells.of_groups("persons") if count), default=0))


def _fit(job: Job, moments: Moments, layout: Layout, cells: Cells) -> _Fitted:
    absorbed = Absorbed.of(job, moments, [Product((NET_RATE,))])
    outcome, net_rate, instrument, dummies = (absorbed.series([term]) for term in job.terms[:4])
    controls, levels = absorbed.series(job.terms[4:]), np.flatnonzero(cells["persons"].all(axis=1))
    reference = int(levels[0]) if layout.reference is None else layout.reference
    dummies = dummies[:, levels[levels != reference]]
    main = two_stage(absorbed.space, outcome[:, 0], net_rate, dummies if layout.by_level else instrument, controls)
    of_outcome, of_rate = (
        two_stage(absorbed.space, left[:, 0], dummies, dummies, controls) for left in (outcome, net_rate)
    )
    if len(of_outcome.endogenous) < dummies.shape[1]:
        raise EstimationError("`controls` and `absorb` leave no comparison in some of the figure's years or bins")
    return _Fitted(absorbed, Inference.of(main, with_controls=True), levels, reference, (of_outcome, of_rate))


def _solved(group: _Fitted, sums: Sums, cells: Cells) -> Solved | str:
    regressors = group.by_level[0].regressors.shape[1]
    try:
        (main, clusters), (by_level, _) = (meat_of(group.absorbed, sums, model, regressors, "rows") for model in (0, 1))
    except EstimationError as error:
        return str(error)
    # The reference level has a contrast of zero, without error.
    spread = np.eye(len(group.levels))[:, group.levels != group.reference]
    both = np.kron(np.eye(2), spread)
    income, net_rate = (spread @ fit.coefficients[: spread.shape[1]] for fit in group.by_level)
    covariance = both @ by_level.positive() @ both.T * by_level.factor(regressors)
    errors, repaired = group.main.standard_errors(main)
    return Solved(
        group.main.fit,
        float(errors[0]),
        group.main.first_stage_f(main),
        group.main.effective_clusters(main),
        repaired,
        clusters,
        group.levels,
        Contrasts(income, net_rate, covariance, min(clusters)),
        cells,
    )
