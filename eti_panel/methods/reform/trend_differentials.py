"""Trend differentials: income growth by income level over the reform, less the same over the period before it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import PERSON, YEAR, Partition, Store
from eti_panel.engine.samples import Flow
from eti_panel.engine.weighted_quantiles import weighted_quantiles
from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.findings import Chart, Mark, Table
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.reform import cautions, design, groups
from eti_panel.methods.reform.design import Exhibits, Layout
from eti_panel.methods.reform.plan import REAL, WEIGHT, Plan
from eti_panel.methods.reform.regression import Solved
from eti_panel.methods.reform.stored import Stored, store_rows

_SHARES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
_SPAN = 3


@dataclass(frozen=True)
class TrendDifferentials:
    plan: Plan
    span: int
    bins: tuple[float, ...]

    rests_on = (
        "Without the reform, income growth would have differed between income levels as it did in the period before.",
        "The validation region can show that this fails below the reform, but not that it holds among the treated.",
        "People respond within the period, and the reform does not decide who has a positive income.",
    )

    @classmethod
    def build(cls, plan: Plan, inputs: Inputs, store: Store) -> tuple["TrendDifferentials", Stored]:
        study = cls._of(plan, inputs)
        return study, store_rows(plan, study.rows, inputs, store)

    @classmethod
    def _of(cls, plan: Plan, inputs: Inputs) -> "TrendDifferentials":
        spec, reference = plan.spec, plan.reference
        room = min(reference - plan.years[0], plan.years[-1] - reference)
        span = spec.span or max(room if spec.years else min(room, _SPAN), 1)
        for year in (reference - span, reference + span):
            if year not in plan.years:
                raise EstimationError(f"the two periods need the year {year}. See `span` and `years`")
        if not spec.treated:
            groups.reform_sign(plan, plan.reference_rows, inputs)
        if spec.bins:
            return cls(plan, span, spec.bins)
        parts = required(inputs.register, "a register").parts
        found = weighted_quantiles(inputs.workers, parts, partial(_incomes, plan), lambda _: _SHARES)
        if not found:
            raise EstimationError(f"nobody in the sample has a positive income in {reference}")
        # Rounded, since a quantile is one person's income.
        return cls(plan, span, tuple(sorted({float(f"{edge:.2g}") for edge in found[()]})))

    @property
    def layout(self) -> Layout:
        given = bool(self.plan.spec.treated)
        effects = ((YEAR,), (design.LEVEL,))
        return Layout(len(self.bins), None, effects, by_level=not given, controls=(design.GROUP,) * given)

    @property
    def periods(self) -> tuple[str, str]:
        middle = self.plan.reference
        return f"{middle - self.span}-{middle}", f"{middle}-{middle + self.span}"

    @property
    def specification(self) -> str:
        spec, (before, over) = self.plan.spec, self.periods
        instrument = (
            f"being treated in {over}. {groups.in_words(spec)}" if spec.treated else "each bin times the period."
        )
        return (
            f"Trend differentials around the reform of {spec.year}: the periods {before} and {over}, in fixed bins of "
            "real base-year income. Two-stage least squares of the change in log real income on the change in the log "
            f"net-of-tax rate, with bin and period effects, instrumented by {instrument}"
        )

    def rows(self, part: Partition) -> tuple[pl.DataFrame, Flow]:
        plan, middle = self.plan, self.plan.reference
        frame = plan.read(part, [middle - self.span, middle]).with_columns(plan.group_columns())
        sieve = plan.sieve(part, frame, f"the base years {middle - self.span} and {middle}")
        plan.require_groups(sieve, frame)
        level = np.searchsorted(self.bins, frame[REAL].to_numpy(), side="right") - 1
        sieve.require("real income reaches the lowest bin", level >= 0)
        change = np.full(frame.height, np.nan)
        change[sieve.kept] = groups.law_change(plan, sieve.apply(frame))
        over = (frame[YEAR] == middle).to_numpy()
        # Without conditions, the treated are the rows whose rate the reform changed, and all others are controls.
        group = (over & (np.abs(change) >= groups.UNCHANGED)).astype(np.int64)
        if plan.spec.treated:
            group = groups.by_conditions(plan.spec, frame)
            sieve.require(groups.IN_A_GROUP, group != groups.NEITHER)
        end = frame.select(PERSON, pl.col(YEAR) + self.span).join(
            plan.read(part, [middle, middle + self.span]), on=[PERSON, YEAR], how="left", maintain_order="left"
        )
        sieve.require("positive income at the end of the period", end[plan.income] > 0)
        net_rate = plan.log_net_rates(end, sieve.kept) - plan.log_net_rates(frame, sieve.kept)
        sieve.require("marginal rate is known in both years", np.isfinite(net_rate))
        growth = (end[REAL] / frame[REAL]).log().to_numpy()
        columns = {
            design.OUTCOME: growth,
            design.NET_RATE: net_rate,
            design.INSTRUMENT: (group * over).astype(float),
            design.LEVEL: level,
            design.SIDE: over.astype(np.int64),
            design.CONTRAST: np.where(over, level, -1),
            design.GROUP: group,
            design.LAW_CHANGE: np.where(over, change, np.nan) if plan.spec.treated else np.abs(change) * over,
            design.SHOWN: growth,
            design.STAKE: pl.col(WEIGHT),
        }
        return sieve.apply(design.regression_rows(plan, frame, columns)), sieve.flow

    def exhibits(self, key: GroupKey, solved: Solved) -> Exhibits:
        levels, cells = solved.levels, solved.cells
        shares = cells["weight"][levels, 1] / cells["weight"][levels, 1].sum()
        # The regression gives the bins' differences, and the plain means the level that they lie around.
        centered, (before, over) = solved.contrasts.against(shares), cells.means[levels].T
        rate_change = centered.net_rate + shares @ np.diff(cells.net_rates[levels]).ravel()
        valid = _validation_region(rate_change)
        contrasts = solved.contrasts.against(shares * valid / (shares @ valid))
        lower, persons = np.array(self.bins)[levels], cells["persons"][levels].min(axis=1).astype(np.int64)
        columns = {
            "lower": lower,
            "growth_before": before,
            "growth_over": before + centered.income + shares @ (over - before),
            "differential": contrasts.income,
            "differential_se": contrasts.errors[0],
            "first_stage": rate_change,
            "validation": valid,
        }
        frame, margin = pl.DataFrame(columns), solved.critical * pl.col("differential_se")
        table = frame.with_columns(
            differential_low=pl.col("differential") - margin,
            differential_high=pl.col("differential") + margin,
            income=pl.Series(map(_short, lower)),
            persons=persons,
            top_share=cells.top_shares[levels],
        )
        drift, first_stage = contrasts.drift(valid, solved.elasticity), float(np.abs(contrasts.net_rate).max())
        test = cautions.judged(contrasts.equality_test(valid), drift, first_stage)
        title = "Income growth by real base-year income"
        by_bin = Table("by_bin", title, table, "persons", ("lower", "income"), "top_share")
        return Exhibits(
            {"by_bin": frame.to_dicts(), "validation_test": test},
            (replace(by_bin, sketches=cells.sketches[levels]),),
            self._charts(valid),
            tuple(cautions.of_validation(test)),
            {("validation_test",): int(persons[valid].min())},
        )

    def _charts(self, valid: Bools) -> tuple[Chart, ...]:
        (before, over), places = self.periods, np.flatnonzero(valid)
        # A region with gaps cannot be shaded as one range. The table marks its bins.
        shaded = (places[0] - 0.5, places[-1] + 0.5) if np.ptp(places) < len(places) > 1 else None
        chart = partial(Chart, "by_bin", x="income", x_label="Real base-year income, from", shaded=shaded)
        growth = (
            Mark("line", "growth_over", f"Over the reform, {over}"),
            Mark("line", "growth_before", f"Before, {before}"),
        )
        gap = (Mark("errors", "differential_low", y_high="differential_high"), Mark("points", "differential"))
        return (
            chart(
                f"The reform of {self.plan.spec.year}",
                marks=growth,
                y_label="Change in log real income",
                shaded_label="Validation region",
                states=("elasticity",),
            ),
            chart("Trend differential, with 95% intervals", marks=gap, y_label="Over less before", levels=(0,)),
            chart(
                "First stage: log net-of-tax rate",
                marks=(Mark("points", "first_stage"),),
                y_label="Over less before",
                levels=(0,),
            ),
        )


def _validation_region(rate_change: Floats) -> Bools:
    """The bins whose rates the reform left alone; if it moved nearly all, those that it moved like the lowest."""
    alone: Bools = np.abs(rate_change) < groups.UNCHANGED
    return alone if alone.sum() > 1 else np.abs(rate_change - rate_change[0]) < groups.UNCHANGED


def _incomes(plan: Plan, part: Partition) -> Iterator[tuple[tuple[()], Floats, Floats]]:
    rows = plan.reference_rows(part)
    yield (), rows[REAL].to_numpy(), rows[WEIGHT].to_numpy()


def _short(income: float) -> str:
    return f"{income / 1e6:g}M" if income >= 1e6 else f"{income / 1e3:g}k" if income >= 1e3 else f"{income:g}"
