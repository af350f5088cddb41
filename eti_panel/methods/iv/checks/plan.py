"""Which tests a model gets, and what they need of the passes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.errors import EstimationError, StudyError
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.build import Builder, with_trends
from eti_panel.methods.iv.checks.attrition import leavers_job
from eti_panel.methods.iv.checks.base_year import BASE_RATE, is_on_base_year, lag_to_compare
from eti_panel.methods.iv.checks.cells import CELL, cell_facts
from eti_panel.methods.iv.checks.trends import TRENDS
from eti_panel.methods.iv.models import Checks, Model
from eti_panel.methods.iv.terms import LogNetOfTax, Term
from eti_panel.methods.iv.variables import Variables, base_years
from eti_panel.panel.columns import RATE


def with_checks(models: Sequence[Model], builder: Builder, inputs: Inputs) -> list[Model]:
    """A test whose columns the panel lacks is left out."""
    variables = builder.variables
    cells = cache(lambda: cell_facts(variables))

    def checks(model: Model) -> Checks:
        spec = model.case.spec
        return Checks(
            _added(model, variables),
            _levels(model, variables, inputs),
            _lagged(model, builder) if is_on_base_year(spec) and not (model.case.point or model.level) else None,
            cells() if "cell" in spec.instrument and not spec.rates else None,
            leavers_job(model, variables.panel),
        )

    return [
        model if model.case.spec.method == "least_squares" else replace(model, checks=checks(model)) for model in models
    ]


def _added(model: Model, variables: Variables) -> dict[str, tuple[Term, Model]]:
    spec, added = model.case.spec, {}
    if len(base_years(variables.panel)) > 1 and variables.has(spec.control_income):
        added[TRENDS] = with_trends(model, variables)
    if is_on_base_year(spec) and variables.has(RATE) and not spec.rates:
        rate = LogNetOfTax((RATE,))
        added[BASE_RATE] = rate, replace(model, controls=(*model.controls, rate))
    return added


def _levels(model: Model, variables: Variables, inputs: Inputs) -> tuple[Key, ...]:
    """The groups that the law tells apart; where the law is unknown, those that the model names."""
    spec, sample = model.case.spec, model.sample
    named: list[Key] = [(YEAR,)]
    if inputs.tax:
        named += [(name,) for name in inputs.tax.by] + [tuple(layer.by) for layer in inputs.tax.layers]
    if not inputs.tax or spec.instrument_columns:
        named += [(name,) for key in (*sample.absorb, *sample.cluster) for name in key]
    if "cell" in spec.instrument and variables.panel.options.cell != (CELL,):
        named.append(variables.panel.options.cell)
    named += [tuple(name for name in key if name != YEAR) for key in sample.groups]
    keys = variables.keys(key for key in named if key and variables.has(*key))
    return tuple(key for key in keys if PERSON not in key)


def _lagged(model: Model, builder: Builder) -> Model | None:
    spec, lag = model.case.spec, lag_to_compare(builder.variables.panel)
    if not lag:
        return None
    form = spec.income_control if spec.income_control in ("log", "cubic") else "spline"
    keys = {"instrument": (f"lag{lag}",), "income_control": form, "income_control_lag": lag}
    lagged = spec.model_copy(update=keys | {"instrument_income_control": False})
    try:
        return builder.models(replace(model.case, spec=lagged))[0]
    except (EstimationError, StudyError):
        return None
