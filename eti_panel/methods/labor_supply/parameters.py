"""The estimates by name, in the paper's units. What the data do not identify has no estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.methods.labor_supply.fit import Fit


@dataclass(frozen=True)
class Parameter:
    name: str
    estimate: float | None
    se: float | None
    persons: int
    """Those on whom it rests. A coefficient of very few comes close to showing their own values."""


def list_parameters(fit: Fit) -> list[Parameter]:
    return [*_choice(fit), *_wage(fit)]


def parameter_fields(parameters: Sequence[Parameter]) -> dict[str, Any]:
    return {
        "parameters": {parameter.name: parameter.estimate for parameter in parameters},
        "parameters_se": {parameter.name: parameter.se for parameter in parameters},
    }


def support(fit: Fit, parameters: Sequence[Parameter]) -> dict[tuple[str, ...], int]:
    """The people behind the fields that rest on few. Fitted participation shows how many do not work."""
    paths = {
        (field, parameter.name): parameter.persons for field in parameter_fields(parameters) for parameter in parameters
    }
    return dict([*paths.items(), (("reform", "participation"), fit.data.idle or fit.data.rows)])


def _choice(fit: Fit) -> Iterator[Parameter]:
    spec, model, choices, point = fit.data.design.spec, fit.fitted.model, fit.data.choices, fit.fitted.point
    names = [
        "consumption_weight",
        "consumption_exponent",
        "leisure_exponent",
        *_named("leisure_weight", spec.taste_terms),
    ]
    persons = [fit.data.rows] * 3 + choices.tastes.support
    jobs = _named("opportunity", spec.opportunity_terms)
    if model.opportunities:
        names, persons = names + jobs, persons + [min(count, fit.data.idle) for count in choices.opportunities.support]
    names += [f"peak:{peak:g}" for peak in spec.peaks]
    persons += [int(choices.persons[spec.grid.index(peak)]) for peak in spec.peaks]
    jacobian, covariance = model.reported_jacobian(point), fit.covariance[-model.size :, -model.size :]
    yield from _parameters(
        names, model.reported(point), jacobian, covariance, persons, fit.maximum.identified(jacobian)
    )
    if model.opportunities is None and spec.grid[0] == 0:
        yield from (Parameter(name, None, None, fit.data.rows) for name in jobs)


def _wage(fit: Fit) -> Iterator[Parameter]:
    if (wages := fit.data.wages) is None:
        return
    spec, equation, size = fit.data.design.spec, wages.equation, len(fit.covariance)
    terms, paid = spec.wage_terms or (), wages.sample.terms
    *coefficients, spread = np.eye(size)[equation.offer]
    names, persons = [*_named("wage", terms), "wage_sd"], [*paid.support, paid.rows]
    values = [*equation.basis.matrix @ equation.coefficients[: equation.basis.size], equation.sd]
    jacobian = np.vstack([equation.basis.matrix @ coefficients, equation.sd * spread])
    if equation.probit:
        names, persons, values = [*names, "mills_ratio"], [*persons, paid.rows], [*values, equation.coefficients[-1]]
        jacobian = np.vstack([jacobian, np.roll(spread, -1)])
    yield from _parameters(names, np.array(values), jacobian, fit.covariance, persons, np.abs(jacobian).sum(axis=1) > 0)
    if equation.probit and wages.selection:
        matrix, first = equation.probit.basis.matrix, slice(equation.probit.basis.size)
        yield from _parameters(
            _named("selection", (*terms, *spec.selection_terms)),
            matrix @ equation.probit.coefficients,
            matrix,
            fit.covariance[first, first],
            wages.sample.selectors.support,
            wages.selection.identified(matrix),
        )


def _named(equation: str, terms: Sequence[str]) -> list[str]:
    return [equation, *(f"{equation}:{term}" for term in terms)]


def _parameters(
    names: Sequence[str],
    values: Floats,
    jacobian: Floats,
    covariance: Floats,
    persons: Sequence[int],
    identified: Bools,
) -> Iterator[Parameter]:
    errors = np.sqrt(np.maximum(np.einsum("ka,ab,kb->k", jacobian, covariance, jacobian), 0))
    for name, value, se, count, known in zip(names, values, errors, persons, identified, strict=True):
        yield (
            Parameter(name, float(value), float(se), count)
            if known
            else Parameter(name, None, None, count or persons[0])
        )
