"""Take all the models on one panel through the same two passes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import PERSON
from eti_panel.engine.samples import Flow
from eti_panel.errors import EstimationError
from eti_panel.estimators.iv.inference import Inference
from eti_panel.estimators.iv.variance import Meat, absorbed_parameters
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.exhibits import detailed, tallies
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.moments import Gathered, Job, gather_without_singletons
from eti_panel.methods.iv.sample import Sample
from eti_panel.methods.iv.scores import Request, Sums, nesting_checks, score
from eti_panel.methods.iv.solution import Solution
from eti_panel.methods.iv.terms import Product, Term
from eti_panel.panel.columns import made_columns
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
    sums: Sums = field(default_factory=dict)


def solve(models: Sequence[Model], panel: Panel, inputs: Inputs) -> list[list[Solution]]:
    """For each model, its groups in order. A placebo takes the negative of its model's number, less one."""
    numbered = dict(enumerate(models)) | {~number: own.placebo for number, own in enumerate(models) if own.placebo}
    terms: dict[Sample, dict[Term, None]] = defaultdict(dict)
    for model in numbered.values():
        terms[model.sample] |= dict.fromkeys(model.terms)
    jobs = [Job(sample, tuple(own)) for sample, own in terms.items()]
    gathered = gather_without_singletons(inputs.workers, panel.parts, jobs)
    changes = [Product((name,)) for name in made_columns(panel.options) if name.startswith(("z_", "dlog_ntr"))]
    groups = {own.job.sample: dict(_groups(own, changes)) for own in gathered}
    for number, model in numbered.items():
        for key, group in groups[model.sample].items():
            main = groups[models[~number].sample][key].fits.get(~number) if number < 0 else None
            if number >= 0 or main:
                _fit(group, number, model, main, detailed(model, inputs) and number >= 0)
    requests = [(own.job, dict(_requests(groups[own.job.sample], numbered, panel, inputs))) for own in gathered]
    for (position, key), sums in score(inputs.workers, panel.parts, requests).items():
        groups[jobs[position].sample][key].sums = sums

    def solution(number: int, key: GroupKey) -> Solution:
        model = numbered[number]
        placebo = solution(~number, key) if model.placebo else None
        return _solution(groups[model.sample][key], key, number, model.sample, placebo)

    return [[solution(number, key) for key in groups[model.sample]] for number, model in enumerate(models)]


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


def _fit(group: _Group, number: int, model: Model, main: Inference | None, with_controls: bool) -> None:
    if group.absorbed:
        # A placebo's outcome is net of the response to the tax changes of its own period.
        weights = (1.0, -float(main.fit.coefficients[0])) if main else (1.0,)
        try:
            group.fits[number] = Inference.of(group.absorbed.fit(model, weights), with_controls)
        except EstimationError as error:
            group.failures[number] = str(error)


def _requests(
    groups: dict[GroupKey, _Group], models: dict[int, Model], panel: Panel, inputs: Inputs
) -> Iterator[tuple[GroupKey, Request]]:
    for key, group in groups.items():
        if (absorbed := group.absorbed) and group.fits:
            main = {number: (models[number], own.fit) for number, own in group.fits.items() if number >= 0}
            shown = [term for model, _ in main.values() if detailed(model, inputs) for term in model.named_controls]
            means = absorbed.moments.raw[0] / absorbed.moments.weight
            yield (
                key,
                Request(
                    absorbed.moments.levels,
                    absorbed.effects,
                    absorbed.center,
                    {number: list(own.scores.values()) for number, own in group.fits.items()},
                    {position: means[position] for term in shown for position in absorbed.positions[term]},
                    tallies(main, absorbed, panel, inputs),
                ),
            )


def _solution(group: _Group, key: GroupKey, number: int, sample: Sample, placebo: Solution | None) -> Solution:
    unsolved = Solution(key, group.flow, group.persons, group.absorbed, number=number, placebo=placebo)
    if group.absorbed is None or number not in group.fits:
        return replace(unsolved, failure=group.failure or group.failures.get(number, ""))
    moments, inference, scores = group.absorbed.moments, group.fits[number], group.sums["scores", number]
    levels = dict(zip(sample.effects, (own.height for own in moments.levels), strict=True))
    levels = {own: levels[own] for own in sample.absorb} | (
        {(PERSON,): moments.persons} if sample.within_person else {}
    )
    nested = [
        keys is None or any(group.sums["nesting", effect, own].pairs is not None for own in keys)
        for effect, keys in nesting_checks(sample).items()
    ]
    parameters = absorbed_parameters(list(levels.values()), nested)
    clusters = scores.counts(sample.cluster, moments.persons)
    fit = inference.fit
    if min(clusters) < 2:
        failure = "there is only one cluster, and a standard error needs at least two"
    elif moments.rows <= max(parameters, *levels.values(), 0) + len(fit.instruments) + len(fit.controls):
        failure = "there are no more pairs than parameters"
    else:
        meat = Meat.of(scores.meats(sample.cluster), moments.rows, parameters, min(clusters))
        return replace(unsolved, inference=inference, meat=meat, clusters=clusters, sums=group.sums)
    return replace(unsolved, failure=failure)
