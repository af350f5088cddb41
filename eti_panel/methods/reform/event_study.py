"""The event study: two groups, fixed by their incomes well before the reform, followed year by year."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import PERSON, YEAR, Partition, Store
from eti_panel.engine.samples import Flow
from eti_panel.estimators.arrays import Ints
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.reform import design, groups
from eti_panel.methods.reform.design import Exhibits, Layout
from eti_panel.methods.reform.paths import paths
from eti_panel.methods.reform.plan import REAL, WEIGHT, Plan
from eti_panel.methods.reform.regression import Solved
from eti_panel.methods.reform.stored import Stored, store_rows

_LOG_INCOME = pl.col(REAL).log()


@dataclass(frozen=True)
class EventStudy:
    plan: Plan
    assign_years: tuple[int, ...]
    sign: int = 0
    """Of the reform, where the law gives the groups."""

    rests_on = (
        "Without the reform, the log incomes of the two groups would have moved in parallel.",
        "The shocks that put people in a group had faded by the first year shown.",
        "The reform does not decide who has a positive income, and both groups have the same elasticity.",
    )

    @classmethod
    def build(cls, plan: Plan, inputs: Inputs, store: Store) -> tuple["EventStudy", Stored]:
        study = cls._of(plan, inputs)
        return study, store_rows(study.plan, study.rows, inputs, store)

    @classmethod
    def _of(cls, plan: Plan, inputs: Inputs) -> "EventStudy":
        spec, known = plan.spec, required(inputs.register, "a register").years
        assign_years = tuple(sorted(set(spec.assign_years)))
        if not assign_years:
            # A year is left between, and two years before the reform are kept for the test.
            first_shown = spec.years[0] if spec.years else min(known[0] + 4, spec.year - 2)
            assign_years = tuple(year for year in known if year <= first_shown - 2)[-3:] or known[:1]
        if not spec.years:
            first_shown = min(assign_years[-1] + 2, plan.reference)
            plan = replace(plan, years=tuple(year for year in known if year >= first_shown))
        if spec.treated:
            return cls(plan, assign_years)
        return cls(plan, assign_years, groups.reform_sign(plan, partial(_assigned, plan, assign_years), inputs))

    @property
    def layout(self) -> Layout:
        years = self.plan.years
        return Layout(len(years), years.index(self.plan.reference), ((YEAR,),), within_person=True)

    @property
    def specification(self) -> str:
        spec, years = self.plan.spec, self.plan.years
        return (
            f"Event study of the reform of {spec.year}, on positive incomes in {years[0]}-{years[-1]}. Two-stage least "
            "squares of log real income on the log net-of-tax rate, with person and year effects, instrumented by "
            f"being treated in {spec.year} or later. Groups are assigned on mean real income in "
            f"{', '.join(map(str, self.assign_years))}. {groups.in_words(spec)}"
        )

    def rows(self, part: Partition) -> tuple[pl.DataFrame, Flow]:
        plan = self.plan
        frame = plan.read(part, plan.years)
        sieve = plan.sieve(part, frame, f"{plan.years[0]}-{plan.years[-1]}")
        frame = frame.join(self._people(part), on=PERSON, how="left", maintain_order="left")
        sieve.require("income is known in every assignment year", frame[design.GROUP].is_not_null())
        plan.require_groups(sieve, frame)
        sieve.require(groups.IN_A_GROUP, frame[design.GROUP] != groups.NEITHER)
        sieve.require("positive income", frame[plan.income] > 0)
        net_rate = plan.log_net_rates(frame, sieve.kept)
        sieve.require("marginal rate is known", np.isfinite(net_rate))
        frame = sieve.apply(frame)
        level, treated = np.searchsorted(plan.years, frame[YEAR].to_numpy()), frame[design.GROUP].to_numpy()
        at_reference = pl.when(pl.col(YEAR) == plan.reference).then(_LOG_INCOME).max().over(PERSON)
        columns = {
            design.OUTCOME: _LOG_INCOME,
            design.NET_RATE: net_rate[sieve.kept],
            design.INSTRUMENT: (pl.col(design.GROUP) * (pl.col(YEAR) >= plan.spec.year)).cast(pl.Float64),
            design.LEVEL: level,
            design.SIDE: treated,
            design.CONTRAST: np.where(treated, level, -1),
            design.GROUP: treated,
            design.LAW_CHANGE: pl.col(design.LAW_CHANGE),
            design.SHOWN: _LOG_INCOME - at_reference,
            design.STAKE: pl.col(WEIGHT),
        }
        return design.regression_rows(plan, frame, columns), sieve.flow

    def exhibits(self, key: GroupKey, solved: Solved) -> Exhibits:
        found = paths(self.plan, solved, "Log real income")
        if self.assign_years[-1] < self.plan.years[0]:
            return found
        overlap = (
            "The groups are assigned on years that are also shown. People with a lucky year are then among the "
            "treated, and their fall back looks like a response. Set `assign_years` two or more years before `years`."
        )
        return replace(found, warnings=(overlap, *found.warnings))

    def groups_of(self, people: pl.DataFrame) -> Ints:
        return (
            groups.by_law(self.plan, people, self.sign) if self.sign else groups.by_conditions(self.plan.spec, people)
        )

    def _people(self, part: Partition) -> pl.DataFrame:
        plan, people = self.plan, _assigned(self.plan, self.assign_years, part)
        group = self.groups_of(people)
        change = np.full(people.height, np.nan)
        change[group >= 0] = groups.law_change(plan, people.filter(group >= 0))
        made = pl.Series(design.GROUP, group), pl.Series(design.LAW_CHANGE, change, nan_to_null=True)
        return people.select(PERSON, *plan.group_columns(), *made)


def _assigned(plan: Plan, years: tuple[int, ...], part: Partition) -> pl.DataFrame:
    """The row of the last of the years, with the mean real income of all, for each person who has all."""
    rows = plan.read(part, years).drop_nulls(plan.income).filter(pl.len().over(PERSON) == len(years))
    if plan.spec.where:
        # Someone whom `where` leaves out in every year needs no group, and the law may have none for them.
        shown = part.read([PERSON, YEAR, *sql.columns_in(plan.spec.where)]).filter(pl.col(YEAR).is_in(plan.years))
        rows = rows.filter(pl.col(PERSON).is_in(shown[PERSON].filter(sql.holds(shown, plan.spec.where)).implode()))
    mean = rows[REAL].to_numpy().reshape(-1, len(years)).mean(axis=1)
    return rows.filter(pl.col(YEAR) == years[-1]).with_columns(pl.Series(REAL, mean))
