"""From an `[[iv]]` table to a sample and the roles of its variables."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from eti_panel.engine import sql
from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.errors import EstimationError, StudyError
from eti_panel.hints import nearest
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.models import Case, Level, Model
from eti_panel.methods.iv.options import IvOptions, is_built
from eti_panel.methods.iv.sample import Sample, Weight, columns_of
from eti_panel.methods.iv.terms import AtLevel, Difference, Term, YearSlopes
from eti_panel.methods.iv.truncation import Probits
from eti_panel.methods.iv.variables import MOST_VARIABLES, Variables, base_years
from eti_panel.panel.columns import Measure, income_column
from eti_panel.panel.panel import Panel


def build_models(cases: Sequence[Case], panel: Panel, inputs: Inputs) -> tuple[list[Model], list[tuple[Case, str]]]:
    """And the points of a grid whose truncation probit fails, with the reason."""
    return Builder(panel, inputs).all(cases)


class Builder:
    """Builds the models of one panel, which share what takes a pass to find."""

    def __init__(self, panel: Panel, inputs: Inputs) -> None:
        self.variables = Variables(panel, inputs.workers)
        self._probits = Probits(self.variables)
        self._placebos = inputs.diagnostics and panel.options.placebo

    def all(self, cases: Sequence[Case]) -> tuple[list[Model], list[tuple[Case, str]]]:
        models, failed = [], []
        for case in cases:
            try:
                models += self.models(case)
            except EstimationError as error:
                if not case.point:
                    raise
                failed.append((case, str(error)))
        if self._placebos:
            models = [replace(model, placebo=_placebo(model, self.variables)) for model in models]
        return models, failed

    def models(self, case: Case) -> list[Model]:
        """One, or one for each level of `interact`."""
        spec, variables = case.spec, self.variables
        rates, instruments = _tax_changes(spec, variables)
        if not spec.interact:
            return [self._model(case, rates, instruments)]
        column = variables.name(spec.interact)
        values = variables.levels(column)
        instruments = {
            source: [AtLevel(term, column, value) for value in values for term in terms]
            for source, terms in instruments.items()
        }
        models = []
        for value in values:
            order = [value, *(other for other in values if other != value)]
            model = self._model(case, [AtLevel(term, column, at) for at in order for term in rates], instruments)
            models.append(replace(model, level=Level(column, value)))
        return models

    def _model(self, case: Case, rates: Sequence[Term], tax_instruments: dict[str, list[Term]]) -> Model:
        spec, variables = case.spec, self.variables
        endogenous = [*rates, *map(variables.number, spec.endogenous)]
        instruments = {source: list(terms) for source, terms in tax_instruments.items()}
        income, named = _income_control(spec, variables), variables.controls(spec.controls)
        if spec.control_is_instrumented:
            endogenous, income = endogenous + income, []
            for source, terms in instruments.items():
                terms += variables.income_control(spec.income_control, spec.income_behind(source))
        for name in spec.extra_instruments:
            instruments.setdefault(name, []).append(variables.number(name))
        sample = _sample(spec, variables)
        model = Model(
            case,
            sample,
            (variables.outcome(spec.outcome),),
            tuple(endogenous),
            {source: tuple(terms) for source, terms in instruments.items()},
            (*income, *named, *([self._probits.control(spec, sample.absorb)] if spec.truncation else ())),
            tuple(named),
        )
        if spec.income_trends:
            model = with_trends(model, variables)[1]
        # The other methods keep the rows of two-stage least squares, so that the three compare.
        model = _by_method(_on_complete_rows(model, variables))
        _check_roles(model)
        return model


def _tax_changes(spec: IvOptions, variables: Variables) -> tuple[list[Term], dict[str, list[Term]]]:
    """The regressors that come from the tax, and for each source the instruments that go with them."""
    margins = {name.lower(): name for name in variables.panel.margins}
    for name in (name for name in spec.rates if name.lower() not in margins):
        raise StudyError(
            f"[[iv]] '{spec.name}': '{name}' is not one of the [margins].{nearest(name, margins.values())}"
        )
    measures = [Measure(margin=name) for name in spec.rates] or [Measure()]
    measures += [Measure(earlier_law=lag + 1) for lag in range(spec.response_lags)]
    measures += [Measure(effect=spec.income_effect)] if spec.income_effect else []
    # With each earlier law's change taken less this one's, the first coefficient is the summed response.
    rates: list[Term] = [
        Difference((measure.regressor, Measure().regressor))
        if measure.earlier_law
        else variables.number(measure.regressor)
        for measure in measures
    ]
    instruments = {}
    for source in spec.instrument:
        if is_built(source):
            instruments[source] = [variables.number(measure.instrument(source)) for measure in measures]
        elif source != "groups":
            instruments[source] = [variables.number(source)]
    return rates, instruments


def _income_control(spec: IvOptions, variables: Variables) -> list[Term]:
    if spec.income_control == "none":
        return []
    column = spec.control_income
    if spec.income_control == "cell_spline":
        return variables.income_control("spline", column)
    if spec.income_control == "spline_and_deviation":
        # Kopczuk (2005); Kleven and Schultz (2014).
        deviation = variables.spline("deviation", (spec.income_behind("synthetic"), column))
        return [*variables.income_control("spline", column), deviation]
    return variables.income_control(spec.income_control, column)


def _sample(spec: IvOptions, variables: Variables) -> Sample:
    panel, interacted = variables.panel, [variables.name(spec.interact)] if spec.interact else []
    absorb = variables.keys(spec.absorb)
    if interacted and not any(interacted[0] in key for key in absorb):
        absorb += variables.keys(interacted)
    groups = variables.keys(spec.groups or [(*panel.options.cell, YEAR)]) if spec.instrument == ("groups",) else ()
    groups = tuple(tuple(sorted({*(panel.ids if key == (PERSON,) else key), *interacted})) for key in groups)
    for name in sql.columns_in(spec.where) if spec.where else ():
        variables.name(name)
    weight = Weight(panel.weight)
    if spec.weight != "none":
        amount = income_column(0, spec.outcome if spec.weight == "outcome" else "income")
        weight = Weight(panel.weight, spec.weight_cap or inf, variables.name(amount))
    return Sample(
        spec.where,
        tuple(map(variables.name, spec.by)),
        weight=weight,
        absorb=tuple(key for key in absorb if key != (PERSON,)),
        within_person=(PERSON,) in absorb,
        groups=groups,
        cluster=variables.keys(spec.cluster) or ((PERSON,),),
    )


def with_trends(model: Model, variables: Variables) -> tuple[Term, Model]:
    """A slope in log income for each base year. An income control already holds that of the last."""
    spec, years = model.case.spec, base_years(variables.panel)
    controlled = spec.income_control != "none"

    def slopes(income: str) -> Term:
        return YearSlopes(
            variables.name(income), years[:-1] if controlled else years, variables.panel.summary.mean, controlled
        )

    # A reduced form holds an instrumented control's instruments in its place.
    replaced = spec.method == "reduced_form" and spec.control_is_instrumented
    term = slopes(spec.income_behind(spec.instrument[0]) if replaced else spec.control_income)
    if term in model.terms or len(years) == controlled:
        return term, model
    if not spec.control_is_instrumented:
        return term, replace(model, controls=(*model.controls, term))
    instruments = {
        source: (*terms, slopes(spec.income_behind(source))) if source in spec.instrument else terms
        for source, terms in model.instruments.items()
    }
    wider = replace(model, endogenous=(*model.endogenous, term), instruments=instruments)
    return term, _by_method(wider) if replaced else wider


def _on_complete_rows(model: Model, variables: Variables) -> Model:
    sample = model.sample
    columns = [*sample.by, *sample.weight.columns, *columns_of([*sample.effects, *sample.cluster])]
    columns += [name for term in model.terms for name in term.columns]
    return replace(model, sample=replace(sample, complete=variables.complete(columns)))


def _by_method(model: Model) -> Model:
    """Least squares is 2SLS with each regressor as its own instrument."""
    method = model.case.spec.method
    if method == "reduced_form":
        return replace(model, endogenous=tuple(model.excluded))
    if method == "least_squares":
        return replace(model, instruments={method: model.endogenous}, sample=replace(model.sample, groups=()))
    return model


def _check_roles(model: Model) -> None:
    name = model.case.spec.name
    if sum(len(term.names) for term in model.terms) > MOST_VARIABLES:
        raise StudyError(f"[[iv]] '{name}' has over {MOST_VARIABLES:,} variables. Put dummies in `absorb`.")
    endogenous, excluded = ([_plain(term) for term in terms] for terms in (model.endogenous, model.excluded))
    if twice := [term.names[0] for term in model.controls if term in (*model.outcome, *endogenous)]:
        raise StudyError(f"[[iv]] '{name}' has '{twice[0]}' as a control, but it is endogenous or the outcome.")
    if model.outcome[0] in (*endogenous, *excluded):
        outcome = model.outcome[0].names[0]
        raise StudyError(f"[[iv]] '{name}' has its outcome '{outcome}' as a regressor or an instrument.")


def _plain(term: Term) -> Term:
    return term.term if isinstance(term, AtLevel) else term


def _placebo(model: Model, variables: Variables) -> Model | None:
    """None where one elasticity does not describe the earlier response, or the outcome has no earlier value."""
    spec, earlier = model.case.spec, (f"{model.outcome[0].columns[0]}_before", "dlog_ntr_before")
    if spec.method != "2sls" or spec.rates or spec.response_lags or spec.interact or not variables.has(*earlier):
        return None
    return _on_complete_rows(replace(model, outcome=tuple(map(variables.number, earlier))), variables)
