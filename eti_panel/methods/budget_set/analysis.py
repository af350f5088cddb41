"""Take all groups of an analysis through the passes together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import TypeVar

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import Partition, Store
from eti_panel.engine.samples import Flow
from eti_panel.engine.sums import Item, added
from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.budget_set.misfit import Misfit, misfit
from eti_panel.findings import Finding
from eti_panel.methods.budget_set.cells import Tested, cell_sums
from eti_panel.methods.budget_set.describe import describe
from eti_panel.methods.budget_set.effects import Effects
from eti_panel.methods.budget_set.fit import Fit, first_stage, fit, planned
from eti_panel.methods.budget_set.options import BudgetSetOptions
from eti_panel.methods.budget_set.products import Wanted, products
from eti_panel.methods.budget_set.sample import Sample, Survey, check_groups, survey
from eti_panel.methods.budget_set.scores import Scores, scores
from eti_panel.methods.budget_set.words import LABELS, rests_on, specification
from eti_panel.methods.inputs import Inputs, required
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.tax.system import Tax

Result = TypeVar("Result")


def estimate(specs: Sequence[AnalysisOptions], inputs: Inputs) -> list[Finding]:
    return [
        finding for spec in specs if isinstance(spec, BudgetSetOptions) for finding in _Run(spec, inputs).findings()
    ]


class _Run:
    def __init__(self, spec: BudgetSetOptions, inputs: Inputs) -> None:
        register, tax = required(inputs.register, "a register"), required(inputs.tax, "a tax")
        reform = Tax.read(spec.reform, register.income, derived=tax.derived) if spec.reform else None
        self.spec, self.inputs, self.parts = spec, inputs, register.parts
        self.sample = Sample(spec, register.income, register.weight, tax, reform, inputs.prices)
        self.label = f"[[budget_set]] '{spec.name}'"
        self.failures: dict[GroupKey, str] = {}

    def findings(self) -> list[Finding]:
        with self.inputs.scratch() as store:
            surveys, flow = self._survey(store)
            fits = self._fit(surveys)
        models = {key: fitted.model for key, fitted in fits.items()}
        scored = self._sum(partial(scores, self.sample, models), "scores") if models else {}
        tests = self._test(surveys, fits, scored) if fits and self.inputs.diagnostics else {}
        findings = []
        for key, seen in sorted(surveys.items()):
            finding = Finding(
                self.spec.name,
                self.spec.kind,
                dict(zip(self.spec.by, key, strict=True)),
                n=seen.rows,
                persons=seen.persons,
                sample=flow.then("in this group", seen.rows) if self.spec.by else flow,
                specification=specification(self.spec),
                rests_on=rests_on(self.spec),
                labels=LABELS,
            )
            if key in self.failures:
                findings.append(replace(finding, warnings=(self.failures[key],)))
            else:
                results = fits[key], scored[key], tests.get(key)
                findings.append(describe(finding, self.sample, *results, self.inputs.diagnostics))
        return findings

    def _survey(self, store: Store) -> tuple[dict[GroupKey, Survey], Flow]:
        surveys: dict[GroupKey, Survey] = {}
        flow = Flow()
        task = partial(survey, self.sample, store)
        for found, steps in self.inputs.workers.map(task, list(enumerate(self.parts)), self._step("sample")):
            surveys, flow = added(surveys, found), flow + steps
            check_groups(self.spec, len(surveys))
        if not surveys:
            raise EstimationError(f"{self.label}: {flow.describe()}.")
        return surveys, flow

    def _fit(self, surveys: Mapping[GroupKey, Survey]) -> dict[GroupKey, Fit]:
        sample, growth = self.sample, self.spec.growth
        plans = self._each(surveys, lambda key: planned(sample, surveys[key]))
        if not plans:
            return {}
        if sample.reform and not any(plan.reform_years for plan in plans.values()):
            raise StudyError(f"{self.label}: the reform's schedules list no year of the sample to predict for.")
        wanted = {key: Wanted(plan, growth) for key, plan in plans.items()}
        if self.spec.nonlabor_instrument:
            linear = {key: Wanted(plan, ()) for key, plan in plans.items()}
            for key, sums in self._sum(partial(products, sample, linear), "first stage").items():
                wanted[key] = Wanted(plans[key], growth, first_stage(sample, plans[key], sums.linear))
        summed = self._sum(partial(products, sample, wanted), "cross-products")
        return self._each(summed, lambda key: fit(sample, wanted[key], summed[key], self.inputs.diagnostics))

    def _test(
        self, surveys: Mapping[GroupKey, Survey], fits: Mapping[GroupKey, Fit], scored: Mapping[GroupKey, Scores]
    ) -> dict[GroupKey, Misfit | None]:
        tested = {}
        for key, fitted in fits.items():
            effects, model = Effects(self.sample, fitted, scored[key]), fitted.model
            growth, persons = effects.growth, surveys[key].persons
            plain = fitted.least_squares[growth]
            tested[key] = Tested(model.plan, model.first_stage, growth, effects.interior, *plain, persons)
        summed = self._sum(partial(cell_sums, self.sample, tested), "test of the fit")
        return {key: misfit(sums, tested[key].cells) for key, sums in summed.items()}

    def _each(self, groups: Mapping[GroupKey, object], step: Callable[[GroupKey], Result]) -> dict[GroupKey, Result]:
        """The results of the groups that can go on."""
        results = {}
        for key in groups:
            try:
                results[key] = step(key)
            except EstimationError as error:
                if not self.spec.by:
                    raise EstimationError(f"{self.label}: {error}") from None
                self.failures[key] = str(error)
        return results

    def _sum(self, task: Callable[[Partition], dict[GroupKey, Item]], step: str) -> dict[GroupKey, Item]:
        return reduce(added, self.inputs.workers.map(task, self.parts, self._step(step)))

    def _step(self, step: str) -> str:
        return f"{self.spec.name}: {step}"
