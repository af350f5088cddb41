"""From an `[[iv]]` table to a sample and the roles of its variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

from eti_panel.engine import sql
from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.errors import EstimationError, StudyError
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.sample import Sample, Weight, columns_of
from eti_panel.methods.iv.terms import Product, Term
from eti_panel.methods.iv.truncation import Probits
from eti_panel.methods.iv.variables import MOST_VARIABLES, Variables
from eti_panel.panel.columns import income_column, instrument_column, regressor_column
from eti_panel.panel.panel import Panel

_OWN_INCOME = ("log", "cubic", "spline")


@dataclass(frozen=True)
class Case:
    """A table without a grid, or one point of a grid."""

    spec: IvOptions
    point: Mapping[str, Any]
    place: tuple[int, int]


@dataclass(frozen=True)
class Model:
    case: Case
    sample: Sample
    outcome: tuple[Term, ...]
    """For a placebo: the earlier growth, then the earlier change in the net-of-tax rate."""
    endogenous: tuple[Term, ...]
    instruments: Mapping[str, tuple[Term, ...]]
    """By the name in the study file. Empty with group instruments."""
    controls: tuple[Term, ...]
    named_controls: tuple[Product, ...]
    """Those of `controls` that are the user's own columns."""
    placebo: "Model | None" = None

    @property
    def excluded(self) -> list[Term]:
        return list(dict.fromkeys(term for own in self.instruments.values() for term in own))

    @property
    def terms(self) -> list[Term]:
        return [*self.outcome, *self.endogenous, *self.excluded, *self.controls]


def build_models(cases: Sequence[Case], panel: Panel, inputs: Inputs) -> tuple[list[Model], list[tuple[Case, str]]]:
    """And the points of a grid whose truncation probit fails, with the reason."""
    variables = Variables(panel, inputs.workers)
    probits = Probits(variables)
    models, failed = [], []
    for case in cases:
        try:
            models.append(_model(case, variables, probits))
        except EstimationError as error:
            if not case.point:
                raise
            failed.append((case, str(error)))
    if inputs.diagnostics and panel.options.placebo:
        models = [replace(model, placebo=_placebo(model, variables)) for model in models]
    return models, failed


def control_is_instrumented(spec: IvOptions) -> bool:
    """A control whose only instrument is itself is exogenous, whatever the table says."""
    own = {income_column(spec.income_control_lag)}
    asked = spec.instrument_income_control and spec.income_control in _OWN_INCOME
    return asked and {_income_behind(source) for source in spec.instrument} != own


def _income_behind(source: str) -> str:
    return f"log_income_{source}" if source == "mid" or source.startswith("lag") else "log_income"


def _model(case: Case, variables: Variables, probits: Probits) -> Model:
    spec, panel = case.spec, variables.panel
    effects = [None, spec.income_effect] if spec.income_effect else [None]
    endogenous = [variables.number(name) for name in (*map(regressor_column, effects), *spec.endogenous)]
    instruments = {
        source: [variables.number(instrument_column(source, effect)) for effect in effects]
        for source in spec.instrument
        if source != "groups"
    }
    income, named = _income_control(spec, variables), variables.controls(spec.controls)
    if control_is_instrumented(spec):
        endogenous, income = endogenous + income, []
        for source, own in instruments.items():
            own += variables.income_control(spec.income_control, _income_behind(source))
    for name in spec.extra_instruments:
        instruments.setdefault(name, []).append(variables.number(name))
    absorb = variables.keys(spec.absorb)
    groups = variables.keys(spec.groups or [(*panel.options.cell, YEAR)]) if spec.instrument == ("groups",) else ()
    for name in sql.columns_in(spec.where) if spec.where else ():
        variables.name(name)
    sample = Sample(
        spec.where,
        tuple(map(variables.name, spec.by)),
        weight=Weight(panel.weight, (spec.weight_cap or inf) if spec.weight == "income" else None),
        absorb=tuple(key for key in absorb if key != (PERSON,)),
        within_person=(PERSON,) in absorb,
        groups=tuple(tuple(sorted(panel.ids)) if key == (PERSON,) else key for key in groups),
        cluster=variables.keys(spec.cluster) or ((PERSON,),),
    )
    model = Model(
        case,
        sample,
        (variables.number(f"dlog_{spec.outcome}"),),
        tuple(endogenous),
        {source: tuple(own) for source, own in instruments.items()},
        (*income, *named, *([probits.control(spec, sample.absorb)] if spec.truncation else ())),
        tuple(named),
    )
    if sum(len(term.names) for term in model.terms) > MOST_VARIABLES:
        raise StudyError(f"[[iv]] '{spec.name}' has over {MOST_VARIABLES:,} variables. Put dummies in `absorb`.")
    if twice := [term.names[0] for term in model.controls if term in (*model.outcome, *model.endogenous)]:
        raise StudyError(f"[[iv]] '{spec.name}' has '{twice[0]}' as a control, but it is endogenous or the outcome.")
    if model.outcome[0] in (*model.endogenous, *model.excluded):
        outcome = model.outcome[0].names[0]
        raise StudyError(f"[[iv]] '{spec.name}' has its outcome '{outcome}' as a regressor or an instrument.")
    return _on_complete_rows(model, variables)


def _income_control(spec: IvOptions, variables: Variables) -> list[Term]:
    column = income_column(spec.income_control_lag)
    if spec.income_control == "none":
        return []
    if spec.income_control == "cell_spline":
        return variables.income_control("spline", "log_income_cell")
    if spec.income_control == "spline_and_deviation":
        # Kopczuk (2005); Kleven and Schultz (2014).
        return [*variables.income_control("spline", column), variables.spline("deviation", ("log_income", column))]
    return variables.income_control(spec.income_control, column)


def _on_complete_rows(model: Model, variables: Variables) -> Model:
    sample = model.sample
    columns = [*sample.by, *columns_of([*sample.effects, *sample.cluster])]
    columns += [name for term in model.terms for name in term.columns]
    return replace(model, sample=replace(sample, complete=variables.complete(columns)))


def _placebo(model: Model, variables: Variables) -> Model:
    earlier = (Product((f"{model.outcome[0].columns[0]}_before",)), Product(("dlog_ntr_before",)))
    return _on_complete_rows(replace(model, outcome=earlier), variables)
