"""What a fit says: its fields, its warnings and its table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.indirect.fit import Fit, Inference, moving_average
from eti_panel.estimators.indirect.model import Model
from eti_panel.estimators.indirect.statistics import FITTED, NAMES
from eti_panel.findings import Finding, Table

_Z = NormalDist().inv_cdf(0.975)
_PARAMETERS = ("sd", "phi", "persistence", "noise")


@dataclass(frozen=True)
class Outcome:
    model: Model
    fit: Fit
    inference: Inference
    covariance: Floats


def describe(blank: Finding, outcome: Outcome, selects_on_income: bool, diagnostics: bool) -> Finding:
    """Without convergence there is no estimate; the table still shows what the model could not match."""
    inference, elasticity, se = outcome.inference, outcome.fit.point.elasticity, float(outcome.inference.se[0])
    finding = replace(
        blank,
        warnings=tuple(_warnings(outcome, selects_on_income)),
        tables=(_table(outcome),) if diagnostics else (),
    )
    if not outcome.fit.converged:
        return finding
    return replace(
        finding,
        elasticity=elasticity,
        se=se,
        ci=(max(elasticity - _Z * se, 0.0), elasticity + _Z * se),
        fields={
            "parameters": _parameters(outcome),
            "converged": True,
            "j_test": {"statistic": inference.j, "df": inference.df, "p_value": inference.p_value},
        },
    )


def _parameters(outcome: Outcome) -> dict[str, dict[str, float | None]]:
    point = outcome.fit.point
    phi = math.sqrt(point.permanent_share)
    persistence, slope = (
        moving_average(point.autocorrelation) if outcome.model.process == "ma1" else (point.autocorrelation, 1.0)
    )
    errors = outcome.inference.se[1:] * [1.0, 0.5 / max(phi, 1e-8), slope, 1.0]
    return {
        name: {"estimate": value, "se": None if math.isnan(se) else se}
        for name, value, se in zip(_PARAMETERS, (point.sd, phi, persistence, point.noise), errors.tolist(), strict=True)
    }


def _table(outcome: Outcome) -> Table:
    frame = pl.DataFrame(
        {
            "statistic": NAMES,
            "observed": outcome.model.observed.statistics,
            "fitted": outcome.fit.fitted,
            "se": np.sqrt(np.diag(outcome.covariance)),
            "in_distance": FITTED,
        }
    )
    return Table("statistics", "Observed and fitted statistics", frame, keys=("statistic", "in_distance"))


def _warnings(outcome: Outcome, selects_on_income: bool) -> Iterator[str]:
    found, inference, design = outcome.fit, outcome.inference, outcome.model.design
    if not found.converged:
        yield (
            "No estimate: the search did not converge. Log incomes may be far from normal, as in a sample of top "
            "earners alone or one with many very small incomes."
        )
    ends = [end for end, bound in (("bottom", design.floor), ("top", design.ceiling)) if np.isfinite(bound).all()]
    if ends:
        yield f"The sample's incomes stop short at the {' and the '.join(ends)}. The model is cut there too, year by year."
    if selects_on_income:
        yield (
            "The sample is selected on income. The model allows for a floor and a ceiling that are the same for "
            "everyone in a year; any other rule on income biases the estimate."
        )
    if not found.converged:
        return
    if inference.p_value < 0.01:
        yield (
            "The J test rejects the model at 1%, and the interval does not allow for a wrong model. "
            "Compare the observed and the fitted statistics."
        )
    if found.at_limit[0]:
        yield "The elasticity is at zero, the least that the model allows."
    if found.point.elasticity < _Z * inference.se[0] and not found.point.noise:
        yield (
            "There is no clear bunching, which the model without noise reads as no response. Frictions can hide a "
            "response: see how the estimate moves with `noise`."
        )
    for name, at_limit in zip(_PARAMETERS, found.at_limit[1:], strict=True):
        if at_limit:
            yield f"The parameter `{name}` is at a limit of its range, and the standard errors take it as known."
