"""The Monte Carlo experiment on an invented economy."""

import tomllib
from collections.abc import Sequence

import polars as pl

from eti_panel.engine.partitions import find
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError
from eti_panel.hints import nearest, quoted
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.describe.options import DescribeOptions
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.labor_supply.options import LaborSupplyOptions
from eti_panel.methods.new_incomes import following
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.simulation import Behavior, MonteCarloOptions
from eti_panel.simulation.economy import INCOME, Economy
from eti_panel.simulation.experiment import Experiment, Invented
from eti_panel.simulation.result import MonteCarlo
from eti_panel.simulation.studies import study_text
from eti_panel.simulation.summary import summarize
from eti_panel.study.options import Study

_PERSONS = 10_000
_ADDED = {
    "jumps": "{:.0%} of transitory shocks five times as large as the others",
    "walk": "a random walk with yearly steps of {:g}",
    "pareto": "a Pareto top with coefficient {:g}",
    "widening": "a permanent spread that grows by {:.1%} a year",
    "episode": "three years in which the permanent spread grows by {:.1%} a year",
    "top_shock": "lasting yearly shocks of {:g} at the top",
    "region_trend": "regional trends with a spread of {:g} a year",
    "region_shock": "lasting yearly shocks of {:g} to each region",
}


def monte_carlo(economy: Economy, study: Study | None, options: MonteCarloOptions, workers: Workers) -> MonteCarlo:
    """Of `study`, only the derived columns, the panel and the analyses count. The default is the economy's own."""
    study = study or Study.parse(tomllib.loads(study_text(economy)))
    specs, skipped = chosen_specs(study, options.estimators, [INCOME, *following(study.columns, [INCOME])])
    persons, years = options.persons or _PERSONS, economy.years
    truths = dict.fromkeys(options.elasticity or [economy.behavior.elasticity])
    worlds = [Invented(economy.behaving(elasticity=truth), persons, study.columns) for truth in truths]
    draws = Experiment(specs, study.panel, options.seed).run(worlds, options.replications, workers)
    table, estimates, warnings = summarize(draws, options.replications)
    assumptions = (
        f"{options.replications:,} replications of {persons:,} people in {years[0]}-{years[-1]}, under the "
        f"'{economy.name}' tax, with seed {options.seed}.",
        *describe(economy.behavior),
    )
    model = model_table([world.economy.behavior for world in worlds])
    return MonteCarlo(table, estimates, model, None, assumptions, (*skipped, *warnings))


def chosen_specs(
    study: Study, names: Sequence[str], changing: Sequence[str]
) -> tuple[tuple[AnalysisOptions, ...], list[str]]:
    """The named analyses, or else all that the model can feed; and why the others are left out.

    `changing` lists the columns that follow simulated income.
    """
    known = {spec.name: spec for spec in study.analyses if not isinstance(spec, DescribeOptions)}
    for name in names:
        if name not in known:
            hint = nearest(name, known) or f" The estimators are {quoted(known)}."
            raise StudyError(f"The study has no analysis named '{name}'.{hint}")
    wanted = [known[name] for name in dict.fromkeys(names or known)]
    skipped = [f"{spec.name} cannot be simulated: {reason}." for spec in wanted if (reason := _unfed(spec, changing))]
    specs = tuple(spec for spec in wanted if not _unfed(spec, changing))
    if not specs or (names and skipped):
        raise StudyError(" ".join(skipped) or "The study has no analysis to try.")
    return specs, skipped


def _unfed(spec: AnalysisOptions, changing: Sequence[str]) -> str | None:
    if isinstance(spec, LaborSupplyOptions):
        return "the model has no hours or wages"
    if isinstance(spec, BunchingOptions) and spec.counts:
        return "it reads binned counts, not the register"
    if isinstance(spec, IvOptions) and any(model.outcome.lower() != "income" for _, model in spec.expand()):
        return "its outcome is not the taxed income"
    if isinstance(spec, IvOptions) and (spec.rates or spec.method == "reduced_form"):
        return "it does not estimate the elasticity of income to its own rate"
    if isinstance(spec, BunchingOptions) and spec.income and not find(spec.income, changing):
        return f"'{spec.income}' does not follow the register's income. Derive it in [columns]"
    return None


def describe(behavior: Behavior) -> list[str]:
    shocks = (
        f"Student-t shocks with {behavior.student_t:g} degrees of freedom" if behavior.student_t else "normal shocks"
    )
    process = f"{behavior.process[:2].upper()}(1)"
    pace = "respond at once" if behavior.speed == 1 else f"make {behavior.speed:.0%} of their remaining response a year"
    sentences = [
        f"Log potential income has a standard deviation of {behavior.spread:.3g} and grows by {behavior.growth:z.1%} a "
        f"year. {behavior.phi**2:.0%} of its variance is permanent; the rest is {process} with coefficient "
        f"{behavior.coefficient:.2f} and {shocks}.",
        f"People {pace}, with one elasticity and no income effect"
        + (
            f", and miss their optimum by {behavior.noise:.2%} (standard deviation)."
            if behavior.noise
            else " or error."
        ),
    ]
    if added := [text.format(value) for key, text in _ADDED.items() if (value := getattr(behavior, key))]:
        sentences.append(f"Incomes also have {'; '.join(added)}.")
    if behavior.non_responders:
        sentences.append(
            f"{behavior.non_responders:.0%} of people never respond. Bias and coverage refer to the others' elasticity."
        )
    return sentences


def model_table(behaviors: Sequence[Behavior]) -> pl.DataFrame:
    rows = [behavior.model_dump() | {"persistence": behavior.coefficient} for behavior in behaviors]
    return pl.DataFrame(
        rows, schema_overrides={"student_t": pl.Float64, "pareto": pl.Float64, "episode_year": pl.Int64}
    )
