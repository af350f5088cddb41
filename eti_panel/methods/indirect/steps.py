"""The steps of one specification. All its `by` groups share each pass over the register."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey
from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.brackets import BracketTable
from eti_panel.estimators.indirect.design import Cells, Design, design_of, ground_of
from eti_panel.estimators.indirect.fit import Fit
from eti_panel.estimators.indirect.flexible import Flexible, contradicts, fit_flexible, may_contradict
from eti_panel.estimators.indirect.model import Model
from eti_panel.estimators.indirect.schedules import Schedules
from eti_panel.estimators.indirect.selection import Outcome, Rules, conclude, first_fit, select
from eti_panel.estimators.indirect.sketch import model_of
from eti_panel.estimators.indirect.statistics import NAMES, Observed
from eti_panel.findings import Finding
from eti_panel.methods.indirect.cautions import PERSONAL, SELECTED, unfitted
from eti_panel.methods.indirect.finding import of_failure, of_flexible, of_normal
from eti_panel.methods.indirect.options import IndirectOptions
from eti_panel.methods.indirect.reduction import Passes, Plan, take_census
from eti_panel.methods.indirect.sample import MOST_CELLS, Sample, traced_laws
from eti_panel.methods.inputs import Inputs, required

Result = TypeVar("Result")
LEAST_IN_YEAR = 30
LEAST_NEAR_KINK = 30
LEAST_PERSONS = 100
"""With fewer, the covariance of ten statistics is too rough to weigh them or to give a standard error."""
_GROUPS_AT_ONCE = 32
"""The flexible model holds a few megabytes for each `by` group, so many groups take several passes."""


class Estimation:
    def __init__(self, spec: IndirectOptions, inputs: Inputs) -> None:
        self._spec, self._inputs = spec, inputs
        self._register, self._tax = required(inputs.register, "a register"), required(inputs.tax, "a tax")
        sample = Sample(self._register.income, self._register.weight, spec.where, spec.by, self._tax)
        laws = {} if self._tax.has_brackets else traced_laws(inputs.workers, self._register, sample)
        if laws is None and spec.distribution == "normal":
            raise StudyError(
                f"{self._label}: the log-normal model needs one budget for each year and tax group, in at most "
                f"{MOST_CELLS:,} of them, but these brackets differ from person to person. Leave out `distribution`."
            )
        self._sample, self._laws = replace(sample, personal=laws is None), laws or {}
        self._census = take_census(inputs.workers, self._register, self._sample)
        self._failures: dict[GroupKey, str] = {}

    @property
    def _label(self) -> str:
        return f"[[indirect]] '{self._spec.name}'"

    def findings(self) -> list[Finding]:
        if not self._census.cells:
            raise EstimationError(f"{self._label}: {self._census.flow.describe()}.")
        groups = sorted(self._census.cells)
        plans = self._each(groups, self._plan)
        passes = Passes(self._inputs.workers, self._register, self._sample, plans)
        designs = {group: plan.design for group, plan in plans.items() if plan.design}
        observed = passes.observe(designs)
        # A calculator's traits, such as age, can leave nobody in one tax group for three years.
        strict = self._tax.has_brackets or self._spec.distribution == "normal"
        models = self._each(designs, lambda group: self._model(designs[group], observed[group]), fatal=strict)
        normal = self._solve(passes, models)
        doubted = [group for group in (models if strict else plans) if self._in_doubt(normal.get(group))]
        findings = {}
        for start in range(0, len(doubted), _GROUPS_AT_ONCE):
            for group, flexible in self._flexible(passes, doubted[start : start + _GROUPS_AT_ONCE], fatal=not normal):
                findings[group] = self._finding(group, observed.get(group), normal.get(group), flexible)
        return [findings.get(group) or self._finding(group, observed.get(group), normal.get(group)) for group in groups]

    def _flexible(self, passes: Passes, groups: list[GroupKey], fatal: bool) -> Iterable[tuple[GroupKey, Flexible]]:
        tallies = passes.tallies(groups)

        def step(group: GroupKey) -> Flexible:
            plan = passes.plans[group]
            return fit_flexible(plan.ground, tallies[group], plan.design.schedules if plan.design else None)

        return self._each(groups, step, fatal).items()

    def _solve(self, passes: Passes, models: dict[GroupKey, Model]) -> dict[GroupKey, Outcome]:
        """A first fit gives the covariance of the statistics. Where noise joins the model, it is taken again."""

        def each(groups: Iterable[GroupKey], step: Callable[[Model, GroupKey], Result]) -> dict[GroupKey, Result]:
            def run(group: GroupKey) -> Result:
                try:
                    return step(models[group], group)
                finally:
                    if len(models) > 1:
                        models[group].forget()

            return self._each(groups, run, fatal=self._spec.distribution == "normal")

        def covariances_at(fits: dict[GroupKey, Fit]) -> dict[GroupKey, Floats]:
            return passes.covariances(
                each(fits, lambda model, group: (model.design, model.influence(fits[group].point)))
            )

        rules = Rules(self._spec.weighting == "optimal", self._spec.noise)
        first = each(models, lambda model, _: first_fit(model, rules))
        covariance = covariances_at(first)
        chosen = each(covariance, lambda model, group: select(model, rules, first[group].point, covariance[group]))
        standing = {group: outcome.fit for group, outcome in chosen.items() if self._stands(outcome)}
        again = covariances_at({group: found for group, found in standing.items() if found.form.free_noise})
        outcomes = {group: outcome for group, outcome in chosen.items() if group not in again}
        return outcomes | each(again, lambda _, group: conclude(chosen[group], rules, again[group]))

    def _stands(self, normal: Outcome) -> bool:
        return self._spec.distribution == "normal" or (self._spec.distribution == "auto" and normal.accepted)

    def _in_doubt(self, normal: Outcome | None) -> bool:
        if self._spec.distribution == "normal":
            return False
        return normal is None or not self._stands(normal) or may_contradict(normal)

    def _each(
        self, groups: Iterable[GroupKey], step: Callable[[GroupKey], Result], fatal: bool = True
    ) -> dict[GroupKey, Result]:
        """A group that fails is noted. Without `by`, a `fatal` failure ends the analysis."""
        results = {}
        for group in groups:
            try:
                results[group] = step(group)
            except EstimationError as error:
                if fatal and not self._spec.by:
                    raise EstimationError(f"{self._label}: {error}.") from None
                self._failures[group] = str(error)
        return results

    def _usable(self, group: GroupKey) -> list[GroupKey]:
        """The keys of the cells in years that have enough rows to give a mean."""
        rows: Counter[int] = Counter()
        for key, sums in self._census.cells[group].items():
            rows[key[0]] += int(sums[0])
        keys = (key for key in self._census.cells[group] if rows[key[0]] >= LEAST_IN_YEAR)
        return sorted(keys, key=lambda key: [(value is None, value) for value in key])

    def _plan(self, group: GroupKey) -> Plan:
        keys = self._usable(group)
        if not keys:
            raise EstimationError(f"no year has {LEAST_IN_YEAR} people")
        codes = {values: code for code, values in enumerate(dict.fromkeys(key[1:] for key in keys))}
        rows, *sums = np.array([self._census.cells[group][key] for key in keys]).T
        year, tax_group = np.array([(key[0], codes[key[1:]]) for key in keys]).T
        cells = Cells(year, tax_group, rows, *sums)
        counts = np.array([self._census.counts[group, each] for each in np.unique(year).tolist()])
        ground = ground_of(cells, counts, None if isinstance(self._spec.noise, str) else self._spec.noise)
        design = None if self._sample.personal else design_of(cells, self._schedules(keys))
        return Plan({key: cell for cell, key in enumerate(keys)}, ground, design)

    def _schedules(self, keys: list[GroupKey]) -> Schedules:
        for key in keys:
            if key not in self._laws:
                self._laws[key] = self._tax.brackets(key[0], dict(zip(self._sample.cell_columns, key, strict=True)))
        return Schedules.of(BracketTable.of([self._laws[key] for key in keys]))

    def _model(self, design: Design, observed: Observed) -> Model:
        if min(observed.behind("variance_growth"), observed.behind("covariance_growth")) < LEAST_PERSONS:
            within = ", in the same tax group" if self._tax.by else ""
            seen = "seen in consecutive years, and as many two years apart"
            raise EstimationError(f"it needs {LEAST_PERSONS} people who are {seen}{within}")
        if observed.behind("share_around_kink") < LEAST_NEAR_KINK:
            raise EstimationError(f"it needs {LEAST_NEAR_KINK} people with an income within 15% of a kink")
        if observed.statistics[NAMES.index("variance_growth")] < 1e-6 * design.spread**2:
            raise EstimationError("incomes do not move from year to year")
        return model_of(design, observed, self._spec.process)

    def _finding(
        self, group: GroupKey, observed: Observed | None, normal: Outcome | None, flexible: Flexible | None = None
    ) -> Finding:
        spec, flow, cells = self._spec, self._census.flow, self._census.cells[group]
        if spec.by:
            flow = flow.then("in this group", sum(sums[0] for sums in cells.values()))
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
        named = [*spec.by, *(sql.columns_in(spec.where) if spec.where else ())]
        if self._register.income.lower() in map(str.lower, named):
            blank = replace(blank, warnings=(SELECTED,))
        if normal and self._stands(normal) and not (flexible and contradicts(flexible, normal)):
            return of_normal(blank, spec, normal, self._inputs.diagnostics)
        if flexible:
            blank = replace(blank, persons=flexible.persons)
            if normal is None and spec.distribution == "auto":
                reason = PERSONAL if self._sample.personal else unfitted(self._failures[group])
                blank = replace(blank, warnings=(*blank.warnings, reason))
            return of_flexible(blank, spec, flexible, normal, self._inputs.diagnostics)
        return of_failure(blank, self._failures[group], normal, self._inputs.diagnostics)
