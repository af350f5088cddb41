"""The design check: a study's specifications on simulated incomes of its own people. It returns aggregates only."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError
from eti_panel.estimators.kink_blur import WIDEST
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.placebo_incomes import observed_blur
from eti_panel.options.simulation import Behavior, MonteCarloOptions
from eti_panel.registers.register import Register
from eti_panel.report.disclosure.masking import Mask
from eti_panel.simulation.evidence import blind_spots, objections, real_findings, with_evidence
from eti_panel.simulation.experiment import Experiment
from eti_panel.simulation.lookalike import Lookalike, changing_columns, fewest_persons, some_people
from eti_panel.simulation.montecarlo import chosen_specs, describe, model_table
from eti_panel.simulation.result import MonteCarlo
from eti_panel.simulation.summary import summarize
from eti_panel.study.faults import refuse_faults
from eti_panel.study.load import load_study, study_text
from eti_panel.study.options import Study
from eti_panel.study.steps import linked_register
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

_PERSONS = 100_000
_PERSONS_TRACED = 25_000
"""Each may have other brackets in every year, and all are held in memory."""
_TRUTH = 0.3
_SETTABLE = ("process", "student_t", "non_responders", "noise")
_FITTED = ("elasticity", "mean", "spread", "phi", "persistence", "growth")
_POOR_FIT = 0.1
_ASSUMPTIONS = (
    "People keep their own years, traits, weights and usual level of income. Income and the columns derived from it "
    "are simulated; zero, negative and missing incomes stay as they are.",
    "The simulated incomes have no trends or shocks by year, group or income level. The column 'Real data' looks for "
    "those in the whole register, with each model's test of trends and with placebo reforms.",
)
_OTHER_AMOUNTS = "People choose along their own income. Their other amounts, and a spouse's, stay as observed."


def design_check(
    path: Path, options: MonteCarloOptions, given: Mapping[str, Any], workers: Workers, store: Store
) -> MonteCarlo:
    """`given` holds the fields of `Behavior` that the user has set."""
    Behavior.parse(dict(given))
    if fitted := [name for name in given if name not in _SETTABLE] + ["years"] * bool(options.years):
        raise StudyError(f"The design check takes `{fitted[0]}` from the register. You may set {', '.join(_SETTABLE)}.")
    study = load_study(path)
    if study.register is None or not study.tax:
        raise StudyError("The design check needs a [register] and a [[tax]].")
    tax = Tax.read(study.tax, study.register.income, study.margins, study.definitions)
    changing = changing_columns(study, study.register.income, tax)
    specs, skipped = chosen_specs(study, options.estimators, changing)
    register = _register(study, changing, workers, store)
    if (labelled := register.labels.applied(study)) is not study:
        study, specs = labelled, tuple(map(register.labels.applied, specs))
        tax = Tax.read(study.tax, register.income, study.margins, study.definitions)
    prices = Prices.read(study.prices, register, workers)
    persons = options.persons or (_PERSONS if tax.has_brackets else _PERSONS_TRACED)
    people, share = some_people(register, persons, options.seed, workers)
    noise = given["noise"] if "noise" in given else observed_blur(people, tax, Workers(), fewest_persons(study))
    given = {**given, "noise": WIDEST if noise is None else noise}
    truths = dict.fromkeys(options.elasticity or [_TRUTH])
    worlds = [Lookalike.fitted(people, tax, prices, study, {**given, "elasticity": truth}) for truth in truths]
    draws = Experiment(specs, study.panel, options.seed).run(worlds, options.replications, workers)
    table, estimates, failures = summarize(draws, options.replications, study.disclosure.min_cell)
    real = Inputs(workers, register, tax, prices, workdir=store.folder, diagnostics=False, checks=True)
    table = with_evidence(table, real_findings(specs, study, real))

    size = "all the register's people" if share == 1 else f"a random {100 * share:.2g}% of the register's people"
    fitted_at = f"The income process is fitted for each true elasticity. At {worlds[0].truth:g}: " * (len(worlds) > 1)
    process, *response = describe(worlds[0].behavior)
    assumptions = (
        f"{options.replications:,} replications of {size}, under the study's tax, with seed {options.seed}.",
        (fitted_at or "Fitted to the register: ") + process[0].lower() + process[1:],
        *response,
        *_ASSUMPTIONS,
        *[_OTHER_AMOUNTS] * (len(tax.money) > 1),
    )
    fit, mask = _fit_table(worlds), Mask(study_text(path))
    warnings = (*skipped, *_cautions(fit, share, noise), *failures, *objections(table))
    model = model_table([world.behavior for world in worlds]).select(
        name for name in Behavior.model_fields if name in (*_FITTED, *_SETTABLE)
    )
    return MonteCarlo(table, estimates, model, fit, assumptions, tuple(map(mask, warnings)), blind_spots(table))


def _register(study: Study, changing: Sequence[str], workers: Workers, store: Store) -> Register:
    assert study.register is not None
    formulas = (text for name, text in study.columns.items() if name in changing and name != study.register.income)
    inputs = [name for text in formulas for name in sql.columns_in(text)]
    register = linked_register(study, workers, store, inputs)
    refuse_faults(study, register)
    return register


def _fit_table(worlds: Sequence[Lookalike]) -> pl.DataFrame:
    return pl.concat(
        pl.DataFrame(
            {
                "true_elasticity": world.truth,
                "years_apart": world.fit.distances,
                "observed": world.fit.observed,
                "fitted": world.fit.fitted,
            }
        )
        for world in worlds
    )


def _cautions(fit: pl.DataFrame, share: float, noise: float | None) -> list[str]:
    cautions = []
    # Far distances rest on few pairs, and matter little for the usual spans and lags.
    near = fit.filter(pl.col("years_apart").rank("dense") <= 6)
    if (miss := near.select((pl.col("fitted") / pl.col("observed") - 1).abs().max()).item()) > _POOR_FIT:
        cautions.append(
            f"The fitted process misses the variance of income changes by up to {miss:.0%}, so the size of each bias "
            "is only a guide."
        )
    if noise is None:
        cautions.append(
            f"The register shows no clear bunching to measure the optimization error by, so it is set to {WIDEST:.0%}. "
            "Bunching estimates depend on it: try other values of `noise`."
        )
    if share < 1:
        cautions.append(
            f"On the whole register each spread is about {share**0.5:.2g} times the one shown, while each bias stays, "
            "so coverage and verdicts can be worse. Raise `persons` to check at a larger size."
        )
    return cautions
