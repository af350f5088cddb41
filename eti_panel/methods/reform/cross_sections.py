"""Repeated cross sections: a top fractile's mean income against a lower one's, with people ranked anew each year."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.levels import locate
from eti_panel.engine.partitions import YEAR, Partition, Store
from eti_panel.engine.samples import Flow
from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Ints
from eti_panel.estimators.reform import fractile_terms, linearized_logs
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.reform import design, groups
from eti_panel.methods.reform.design import Exhibits, Layout
from eti_panel.methods.reform.fractiles import RATE, Fractiles, given_ranges, law_ranges
from eti_panel.methods.reform.paths import paths
from eti_panel.methods.reform.plan import REAL, WEIGHT, Plan
from eti_panel.methods.reform.regression import Solved
from eti_panel.methods.reform.stored import Stored, store_rows

_USABLE = "the mean income of both fractiles"
"""A column that is null in the years that must go. The flow says that it "is known"."""


@dataclass(frozen=True)
class CrossSections:
    plan: Plan
    ranges: Mapping[GroupKey, Ints]
    """The percentiles at which each fractile starts and ends, for each group of `by`."""

    rests_on = (
        "Without the reform, the ratio of the two fractiles' mean incomes would have stayed the same.",
        "Any other change in inequality at that time is counted as a response.",
        "The reform does not change who is in the register, or what counts as income.",
    )

    @classmethod
    def build(cls, plan: Plan, inputs: Inputs, store: Store) -> tuple["CrossSections", Stored]:
        spec, workers = plan.spec, inputs.workers
        ranked = store_rows(plan, partial(_ranked_rows, plan), inputs, store)
        if spec.treated:
            ranges = dict.fromkeys(ranked.groups, given_ranges(spec))
        else:
            found = law_ranges(plan, ranked.parts, groups.reform_sign(plan, plan.reference_rows, inputs), workers)
            ranges = {key: found.get(key, np.zeros((2, 2), np.int64)) for key in ranked.groups}
            for side, name in ((groups.TREATED, "treated"), (groups.CONTROL, "control")):
                if not any(ends[side].any() for ends in ranges.values()):
                    raise EstimationError(
                        f"the {name} group is empty: the law puts most people of no percentile in it. Give `treated` "
                        "and `control`"
                    )
        fractiles = Fractiles.of(plan, ranked.parts, ranges, workers)
        stored = store_rows(plan, partial(_regression_rows, plan, fractiles), inputs, store, ranked)
        return cls(plan, ranges), stored

    @property
    def layout(self) -> Layout:
        return Layout(len(self.plan.years), self.plan.years.index(self.plan.reference), complete=(_USABLE,))

    @property
    def specification(self) -> str:
        spec, years = self.plan.spec, self.plan.years
        return (
            f"Repeated cross sections of {years[0]}-{years[-1]}, around the reform of {spec.year}. The change in the "
            "log mean income of the treated fractile less the control fractile's, over the same change in the log of "
            f"one minus their income-weighted marginal rates. {groups.in_words(spec)}"
        )

    def exhibits(self, key: GroupKey, solved: Solved) -> Exhibits:
        found, (control, treated) = paths(self.plan, solved, "Log mean income"), self.ranges[key].tolist()
        return replace(found, fields={"percentiles": {"treated": treated, "control": control}, **found.fields})


def _ranked_rows(plan: Plan, part: Partition) -> tuple[pl.DataFrame, Flow]:
    """Zero and negative incomes are ranked too, or people who leave work would shift the fractiles."""
    frame = plan.read(part, plan.years).with_columns(plan.group_columns())
    sieve = plan.sieve(part, frame, f"{plan.years[0]}-{plan.years[-1]}")
    plan.require_groups(sieve, frame)
    rate = np.where(frame[REAL].to_numpy() > 0, -np.expm1(plan.log_net_rates(frame, sieve.kept)), 0)
    sieve.require("marginal rate is known", np.isfinite(rate))
    return sieve.apply(frame.with_columns(pl.Series(RATE, rate))), sieve.flow


def _regression_rows(plan: Plan, fractiles: Fractiles, part: Partition) -> tuple[pl.DataFrame, Flow]:
    """Every row of a year holds that year's two contrasts, plus its own influence on them."""
    frame = part.read()
    cell, year = locate(fractiles.cells, frame), frame[YEAR].to_numpy()
    income, rate, usable = frame[REAL].to_numpy(), frame[RATE].to_numpy(), fractiles.usable[cell]
    side, shown, contrasts = np.full(len(cell), groups.NEITHER), np.full(len(cell), np.nan), np.zeros((2, len(cell)))
    for group, sign in ((groups.CONTROL, -1), (groups.TREATED, 1)):
        quantiles, rates_at = fractiles.quantiles[cell, group].T, fractiles.rates_at[cell, group].T
        above = 1 - fractiles.percentiles[cell, group].T / 100
        lower, upper = map(partial(fractile_terms, income, rate), quantiles, rates_at, above)
        totals = np.where(usable, fractiles.totals[cell, group].T, np.nan)
        contrasts += sign * linearized_logs(lower - upper, totals)
        inside = (income > quantiles[0]) & (income <= quantiles[1])
        side[inside], shown[inside] = group, np.log(totals[0, inside])
    level, asked = np.searchsorted(plan.years, year), (year == plan.reference) & (side >= 0)
    change = np.full(len(cell), np.nan)
    change[asked] = groups.law_change(plan, frame.filter(asked))
    columns = {
        _USABLE: contrasts[0],
        design.OUTCOME: contrasts[0],
        design.NET_RATE: contrasts[1],
        design.INSTRUMENT: (year >= plan.spec.year).astype(float),
        design.LEVEL: level,
        design.SIDE: side,
        design.CONTRAST: level,
        design.GROUP: side,
        design.LAW_CHANGE: change,
        design.SHOWN: shown,
        design.STAKE: pl.col(WEIGHT) * pl.col(REAL).abs(),
    }
    return design.regression_rows(plan, frame, columns), Flow()
