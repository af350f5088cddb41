"""From a specification to one finding for each group."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eti_panel.engine.partitions import Store, resolve
from eti_panel.engine.samples import Flow
from eti_panel.errors import EstimationError, StudyError
from eti_panel.findings import Finding
from eti_panel.methods.inputs import Inputs, required
from eti_panel.methods.labor_supply.cautions import model_cautions, sample_cautions, utility_check
from eti_panel.methods.labor_supply.design import Design
from eti_panel.methods.labor_supply.effects import simulate_effects
from eti_panel.methods.labor_supply.fit import Fit, Unfit, fit_model, prepare
from eti_panel.methods.labor_supply.fitted import predict
from eti_panel.methods.labor_supply.observed import with_levels
from eti_panel.methods.labor_supply.options import LaborSupplyOptions
from eti_panel.methods.labor_supply.parameters import list_parameters, parameter_fields, support
from eti_panel.methods.labor_supply.responses import response_fields, top_shares
from eti_panel.methods.labor_supply.sample import Sample, select
from eti_panel.methods.labor_supply.tables import tables_and_charts
from eti_panel.methods.labor_supply.validation import Validation
from eti_panel.methods.labor_supply.words import LABELS, rests_on, specification

_NOT_FITTED = {"converged": False, "parameters": None, "log_likelihood": None, "wage_elasticity": None}


def estimate(specs: Sequence[LaborSupplyOptions], inputs: Inputs) -> list[Finding]:
    findings = []
    for spec in specs:
        try:
            findings += _estimate(spec, inputs)
        except (StudyError, EstimationError) as error:
            raise type(error)(f"[[labor_supply]] '{spec.name}': {error}") from None
    return findings


def _estimate(spec: LaborSupplyOptions, inputs: Inputs) -> list[Finding]:
    register, design = required(inputs.register, "a register"), _design(spec, inputs)
    validation = None if spec.reform_year is None else Validation.of(design, inputs)
    findings = []
    with inputs.scratch() as store:
        flow, samples = select(register, design, validation.twin.columns() if validation else (), inputs.workers, store)
        if flow.steps[-1][1] == 0:
            raise EstimationError(f"{flow.describe()}.")
        for key, sample in samples.items():
            steps = Flow(flow.steps + sample.flow.steps[0 if spec.by else 1 :])
            group = dict(zip(spec.by, key, strict=True))
            empty = Finding(spec.name, spec.kind, group, n=sample.rows, sample=steps)
            empty = replace(empty, specification=specification(design), rests_on=rests_on(spec), labels=LABELS)
            with inputs.scratch() as budgets:
                findings.append(_group(empty, design, sample, validation, inputs, budgets))
    return findings


def _design(spec: LaborSupplyOptions, inputs: Inputs) -> Design:
    register, tax = required(inputs.register, "a register"), required(inputs.tax, "a tax")
    for name in spec.numeric_columns():
        column = register.parts[0].read([resolve(name, register.columns)]).to_series()
        if not (column.dtype.is_numeric() or column.dtype.to_python() is bool):
            raise StudyError(f"'{name}' must hold numbers. Derive an indicator for each of its categories.")
    if spec.year is None and len(register.years) > 1:
        raise StudyError("the register has several years. Set `year` to the one to fit.")
    year = register.years[0] if spec.year is None else spec.year
    if spec.reform_year == year:
        raise StudyError("`reform_year` must differ from the year of the fit.")
    before, after = (1, 1) if spec.reform_year is None else inputs.prices.at(np.array([year, spec.reform_year]))
    return Design(spec, tax, register.income, year, float(after / before))


def _group(
    finding: Finding, design: Design, sample: Sample, validation: Validation | None, inputs: Inputs, store: Store
) -> Finding:
    try:
        if not sample.rows:
            raise EstimationError(finding.sample.describe())
        data = prepare(design, sample, inputs.workers, store)
        flow = finding.sample.then("observed hours give more than subsistence", data.rows)
        warnings = sample_cautions(sample, data)
        finding = replace(finding, n=data.rows, persons=data.rows, sample=flow, warnings=warnings)
        return _results(finding, fit_model(data, inputs.workers), validation, inputs)
    except EstimationError as error:
        if not design.spec.by and not isinstance(error, Unfit):
            raise EstimationError(f"{error}.") from None
        warnings = (f"No estimate: {error}.", *finding.warnings)
        return replace(finding, persons=sample.found, warnings=warnings, fields=_NOT_FITTED)


def _results(finding: Finding, fit: Fit, validation: Validation | None, inputs: Inputs) -> Finding:
    pieces, parameters = fit.data.pieces, list_parameters(fit)
    prediction = predict(fit.fitted, pieces, inputs.workers)
    utility = utility_check(fit, prediction)
    fields = {
        "converged": True,
        "log_likelihood": fit.log_likelihood,
        **parameter_fields(parameters),
        "utility": utility,
    }
    finding = replace(finding, warnings=finding.warnings + model_cautions(fit, parameters, utility), fields=fields)
    finding = replace(finding, support=support(fit, parameters))
    if inputs.diagnostics:
        effects = simulate_effects(fit.fitted, prediction.deciles(), pieces, inputs.workers)
        tables, charts = tables_and_charts(fit, parameters, prediction, effects)
        fields |= response_fields(fit.fitted, effects)
        finding = replace(finding, fields=fields, tables=tables, charts=charts, top_shares=top_shares(effects))
        finding = with_levels(finding, fit.fitted, pieces, inputs.workers)
    if validation is None:
        note = "Without a `reform_year` there is no simulated ETI; the model's own response is `wage_elasticity`."
        return replace(finding, warnings=(*finding.warnings, note))
    return validation.complete(finding, fit)
