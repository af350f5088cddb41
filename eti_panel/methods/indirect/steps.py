"""The steps of one specification. All its `by` groups share each pass over the register."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.brackets import Brackets
from eti_panel.estimators.indirect.design import Cells, design_of
from eti_panel.estimators.indirect.fit import Fit
from eti_panel.estimators.indirect.model import Model
from eti_panel.estimators.indirect.schedules import Schedules
from eti_panel.estimators.indirect.selection import Outcome, Rules, conclude, first_fit, select
from eti_panel.estimators.indirect.sketch import model_of
from eti_panel.estimators.indirect.statistics import Observed
from eti_panel.findings import Finding
from eti_panel.methods.indirect.finding import describe
from eti_panel.methods.indirect.options import IndirectOptions
from eti_panel.methods.indirect.reduction import Plan, Sample, covariances, observe, take_census
from eti_panel.methods.inputs import Inputs, required

Result = TypeVar("Result")
LEAST_IN_YEAR = 30
LEAST_NEAR_KINK = 30
LEAST_PERSONS = 100
"""With fewer, the covariance of ten statistics is too rough to weigh them or to give a standard error."""


class Estimation:
    def __init__(self, spec: IndirectOptions, inputs: Inputs) -> None:
        self._spec, self._inputs = spec, inputs
        self._register, self._tax = required(inputs.register, "a register"), required(inputs.tax, "a tax")
        if not self._tax.has_brackets:
            raise StudyError(f"{self._label} needs the tax's brackets, and a calculator has none. Use a `schedule`.")
        self._sample = Sample(self._register.income, self._register.weight, spec.where, spec.by, self._tax.by)
        self._census = take_census(inputs.workers, self._register, self._sample)
        self._schedules: dict[GroupKey, Brackets] = {}
        self._failures: dict[GroupKey, str] = {}

    @property
    def _label(self) -> str:
        return f"[[indirect]] '{self._spec.name}'"

    def findings(self) -> list[Finding]:
        if not self._census.cells:
            raise EstimationError(f"{self._label}: {self._census.flow.describe()}.")
        groups = sorted(self._census.cells)
        plans = self._each(groups, self._plan)
        observed = observe(self._inputs.workers, self._register, self._sample, plans)
        models = self._each(plans, lambda group: self._model(plans[group], observed[group]))
        outcomes = self._solve(plans, models)
        return [self._finding(group, observed.get(group), outcomes.get(group)) for group in groups]

    def _solve(self, plans: dict[GroupKey, Plan], models: dict[GroupKey, Model]) -> dict[GroupKey, Outcome]:
        """A first fit gives the covariance of the statistics. Where another model is chosen, it is taken again."""

        def each(groups: Iterable[GroupKey], step: Callable[[Model, GroupKey], Result]) -> dict[GroupKey, Result]:
            def run(group: GroupKey) -> Result:
                try:
                    return step(models[group], group)
                finally:
                    if len(models) > 1:
                        models[group].forget()

            return self._each(groups, run)

        def covariances_at(fits: dict[GroupKey, Fit]) -> dict[GroupKey, Floats]:
            influences = each(fits, lambda model, group: model.influence(fits[group].point))
            return covariances(self._inputs.workers, self._register, self._sample, plans, influences)

        rules = Rules(self._spec.weighting == "optimal", self._spec.noise, self._spec.distribution)
        first = each(models, lambda model, _: first_fit(model, rules))
        covariance = covariances_at(first)
        chosen = each(covariance, lambda model, group: select(model, rules, first[group].point, covariance[group]))
        again = covariances_at({group: own.fit for group, own in chosen.items() if own.fit.form != first[group].form})
        outcomes = {group: own for group, own in chosen.items() if group not in again}
        return outcomes | each(again, lambda _, group: conclude(chosen[group], rules, again[group]))

    def _each(self, groups: Iterable[GroupKey], step: Callable[[GroupKey], Result]) -> dict[GroupKey, Result]:
        results = {}
        for group in groups:
            try:
                results[group] = step(group)
            except EstimationError as error:
                if not self._spec.by:
                    raise EstimationError(f"{self._label}: {error}.") from None
                self._failures[group] = f"No estimate: {error}."
        return results

    def _usable(self, group: GroupKey) -> list[GroupKey]:
        """The keys of the cells in years that have enough rows to give a mean."""
        rows: Counter[int] = Counter()
        for key, own in self._census.cells[group].items():
            rows[key[0]] += int(own[0])
        return sorted(key for key in self._census.cells[group] if rows[key[0]] >= LEAST_IN_YEAR)

    def _plan(self, group: GroupKey) -> Plan:
        keys = self._usable(group)
        if not keys:
            raise EstimationError(f"no year has {LEAST_IN_YEAR} people")
        for key in keys:
            if key not in self._schedules:
                values = dict(zip(dict.fromkeys([YEAR, *self._tax.by]), key, strict=True))
                self._schedules[key] = self._tax.brackets(key[0], values)
        codes = {own: code for code, own in enumerate(dict.fromkeys(key[1:] for key in keys))}
        rows, *sums = np.array([self._census.cells[group][key] for key in keys]).T
        year, tax_group = np.array([(key[0], codes[key[1:]]) for key in keys]).T
        cells = Cells(Schedules.of([self._schedules[key] for key in keys]), year, tax_group, rows, *sums)
        return Plan(design_of(cells), {key: cell for cell, key in enumerate(keys)})

    def _model(self, plan: Plan, observed: Observed) -> Model:
        if min(observed.behind("variance_growth"), observed.behind("covariance_growth")) < LEAST_PERSONS:
            within = ", in the same tax group" if self._tax.by else ""
            seen = "seen in consecutive years, and as many two years apart"
            raise EstimationError(f"it needs {LEAST_PERSONS} people who are {seen}{within}")
        if observed.behind("share_around_kink") < LEAST_NEAR_KINK:
            raise EstimationError(f"it needs {LEAST_NEAR_KINK} people with an income within 15% of a kink")
        return model_of(plan.design, observed, self._spec.process)

    def _finding(self, group: GroupKey, observed: Observed | None, outcome: Outcome | None) -> Finding:
        spec, flow, cells = self._spec, self._census.flow, self._census.cells[group]
        if spec.by:
            flow = flow.then("in this group", sum(own[0] for own in cells.values()))
        rows = int(sum(cells[key][0] for key in self._usable(group)))
        blank = Finding(
            spec.name,
            spec.kind,
            dict(zip(spec.by, group, strict=True)),
            n=rows,
            persons=observed.behind("variance_level") if observed else self._census.persons[group],
            fields={"parameters": None, "converged": False, "j_test": None, "distribution": None},
            sample=flow.then(f"in a year with at least {LEAST_IN_YEAR} people", rows),
        )
        if outcome is None:
            return replace(blank, warnings=(self._failures[group],))
        named = [*spec.by, *(sql.columns_in(spec.where) if spec.where else ())]
        selects_on_income = self._register.income.lower() in map(str.lower, named)
        return describe(blank, outcome, selects_on_income, self._inputs.diagnostics)
