"""Take all the models on one panel through the same two passes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.samples import Flow
from eti_panel.errors import EstimationError
from eti_panel.estimators.iv.added import Added
from eti_panel.estimators.iv.inference import Inference, Score
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.checks.attrition import Exits, StayersTally, add_leavers, fit_attrition
from eti_panel.methods.iv.checks.probes import fit_added, probes
from eti_panel.methods.iv.exhibits import detailed, tallies
from eti_panel.methods.iv.meat import meat_of
from eti_panel.methods.iv.memory import MemoryWatch
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.moments import Gathered, Job, gather, gather_without_singletons
from eti_panel.methods.iv.sample import Sample
from eti_panel.methods.iv.scores import Request, Sums, score
from eti_panel.methods.iv.solution import Attrition, Solution
from eti_panel.methods.iv.terms import Product, Term
from eti_panel.panel.panel import Panel


@dataclass
class _Group:
    """One group of one sample, and the models fitted on it so far, by their number."""

    flow: Flow
    persons: int
    absorbed: Absorbed | None = None
    failure: str = ""
    fits: dict[int, Inference] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    added: dict[int, dict[str, Added]] = field(default_factory=dict)
    attrition: dict[int, Attrition] = field(default_factory=dict)
    sums: Sums = field(default_factory=dict)


def solve(models: Sequence[Model], panel: Panel, inputs: Inputs) -> list[list[Solution]]:
    """For each model, its groups in order."""
    # A placebo takes the negative of its model's number, less one. A lagged model comes after all the models.
    count, main = len(models), dict(enumerate(models))
    placebos = {~number: model.placebo for number, model in main.items() if model.placebo}
    lagged = {
        count + number: model.checks.lagged for number, model in main.items() if model.checks and model.checks.lagged
    }
    numbered = main | placebos | lagged
    terms: dict[Sample, dict[Term, None]] = defaultdict(dict)
    for model in numbered.values():
        terms[model.sample] |= dict.fromkeys([*model.terms, *(model.checks.terms if model.checks else ())])
    jobs = [Job(sample, tuple(shared)) for sample, shared in terms.items()]
    gathered = gather_without_singletons(inputs.workers, panel.parts, jobs)
    memory = MemoryWatch(inputs.workers)
    memory.after_moments(moments for found in gathered for moments in found.moments.values())
    changes = [Product((name,)) for name in panel.parts[0].columns if name.startswith(("z_", "dlog_ntr"))]
    groups = {found.job.sample: dict(_groups(found, changes)) for found in gathered}
    for number, model in numbered.items():
        for key, group in groups[model.sample].items():
            tested = groups[models[~number].sample][key].fits.get(~number) if number in placebos else None
            if tested or number not in placebos:
                _fit(group, number, model, tested, number in main and detailed(model, inputs))
    exits = _with_leavers(main, groups, panel, inputs)
    requests = [(found.job, dict(_requests(groups[found.job.sample], main, panel, inputs))) for found in gathered]
    closings = [partial(add_leavers, exits, leavers) for leavers in panel.leavers if exits]
    for (position, key), sums in score(inputs.workers, panel.parts, requests, closings).items():
        groups[jobs[position].sample][key].sums = sums
    warnings = memory.after_scores(group.sums for of_sample in groups.values() for group in of_sample.values())

    def solution(number: int, key: GroupKey) -> Solution:
        return _solution(groups[numbered[number].sample][key], key, number)

    def with_companions(number: int, key: GroupKey) -> Solution:
        return replace(
            solution(number, key),
            warnings=warnings,
            placebo=solution(~number, key) if ~number in placebos else None,
            lagged=solution(count + number, key) if count + number in lagged else None,
        )

    return [[with_companions(number, key) for key in groups[model.sample]] for number, model in main.items()]


def _groups(gathered: Gathered, tax_changes: Sequence[Term]) -> Iterator[tuple[GroupKey, _Group]]:
    for key in sorted(gathered.flows) or [()]:
        group = _Group(
            Flow((*gathered.shared_flow.steps, *gathered.flows.get(key, Flow()).steps)), gathered.persons.get(key, 0)
        )
        try:
            if key not in gathered.moments:
                raise EstimationError(group.flow.describe())
            group.absorbed = Absorbed.of(gathered.job, gathered.moments[key], tax_changes)
        except EstimationError as error:
            group.failure = str(error)
        yield key, group


def _fit(group: _Group, number: int, model: Model, tested: Inference | None, with_controls: bool) -> None:
    if group.absorbed:
        # A placebo's outcome is net of the response to the tax changes of its own period.
        weights = (1.0, -float(tested.fit.coefficients[0])) if tested else (1.0,)
        try:
            fit = group.absorbed.fit(model, weights)
        except EstimationError as error:
            group.failures[number] = str(error)
            return
        group.fits[number] = Inference.of(fit, with_controls, len(model.margins(fit)))
        group.added[number] = fit_added(model, fit, group.absorbed)


def _with_leavers(
    models: dict[int, Model], groups: dict[Sample, dict[GroupKey, _Group]], panel: Panel, inputs: Inputs
) -> list[Exits]:
    """Fit each test of attrition on the pairs' moments and the leavers', and return what pass two needs for them."""
    wanted = {number: model.checks.leavers for number, model in models.items() if model.checks and model.checks.leavers}
    jobs, parts = list(dict.fromkeys(wanted.values())), [part for part in panel.leavers if part.rows]
    gathered = dict(zip(jobs, gather(inputs.workers, parts if jobs else [], jobs, ""), strict=True))
    exits = []
    for number, job in wanted.items():
        model, fitted = models[number], {}
        for key, group in groups[model.sample].items():
            if group.absorbed and number in group.fits:
                with suppress(EstimationError):
                    leavers = gathered[job].moments.get(key)
                    group.attrition[number] = fitted[key] = fit_attrition(job, group.absorbed, leavers)
        if found := Exits.of(list(groups).index(model.sample), number, job, fitted):
            exits.append(found)
    return exits


def _requests(
    groups: dict[GroupKey, _Group], models: dict[int, Model], panel: Panel, inputs: Inputs
) -> Iterator[tuple[GroupKey, Request]]:
    for key, group in groups.items():
        if not ((absorbed := group.absorbed) and group.fits):
            continue
        main = {number: (models[number], found.fit) for number, found in group.fits.items() if number in models}
        shown = [term for model, _ in main.values() if detailed(model, inputs) for term in model.watched]
        means = absorbed.moments.raw[0] / absorbed.moments.weight
        watched = {position: means[position] for term in shown for position in absorbed.positions[term]}
        scores: dict[Any, list[Score]] = {number: list(found.scores.values()) for number, found in group.fits.items()}
        counted = tallies(main, absorbed, panel, inputs)
        for number, (model, fit) in main.items():
            more_scores, more_tallies = probes(number, model, fit, group.added[number], panel, absorbed.moments.rows)
            scores, counted = scores | more_scores, counted + more_tallies
            if (attrition := group.attrition.get(number)) and attrition.fit:
                counted.append(StayersTally.of(number, attrition, absorbed))
        yield key, Request(absorbed.moments.levels, absorbed.effects, absorbed.center, scores, watched, counted)


def _solution(group: _Group, key: GroupKey, number: int) -> Solution:
    unsolved = Solution(key, group.flow, group.persons, group.absorbed, sums=group.sums, number=number)
    if group.absorbed is None or number not in group.fits:
        return replace(unsolved, failure=group.failure or group.failures.get(number, ""))
    inference = group.fits[number]
    regressors = len(inference.fit.instruments) + len(inference.fit.controls)
    try:
        meat, clusters = meat_of(group.absorbed, group.sums, number, regressors)
    except EstimationError as error:
        return replace(unsolved, failure=str(error))
    solved = replace(unsolved, inference=inference, meat=meat, clusters=clusters)
    return replace(solved, added=group.added[number], attrition=group.attrition.get(number))
