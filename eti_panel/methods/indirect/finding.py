"""What a fit says: its fields, its warnings and its table."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import polars as pl

from eti_panel.estimators.indirect.selection import REJECTS, Outcome
from eti_panel.estimators.indirect.statistics import NAMES
from eti_panel.findings import Finding, Table

_Z = NormalDist().inv_cdf(0.975)
_PARAMETERS = ("sd", "phi", "persistence", "noise", "density")
_FAR_OUT = 2.0
"""In standard deviations. In a Pareto tail the local model is 2% too high at 1.8 of them, and 12% at 2.2."""
_CROWDED = 1.25


def describe(blank: Finding, outcome: Outcome, selects_on_income: bool, diagnostics: bool) -> Finding:
    """Without convergence there is no estimate; the table still shows what the model could not match."""
    found, test = outcome.fit, (outcome.set_aside or outcome).test
    finding = replace(
        blank,
        warnings=(*_about_sample(outcome, selects_on_income), *_about_fit(outcome), *_about_shape(outcome)),
        tables=(_table(outcome),) if diagnostics else (),
    )
    if not found.converged:
        return finding
    elasticity, se = found.point.elasticity, float(outcome.se[0])
    return replace(
        finding,
        elasticity=elasticity,
        se=se,
        ci=(max(elasticity - _Z * se, 0.0), elasticity + _Z * se),
        fields={
            "parameters": _parameters(outcome),
            "converged": True,
            "j_test": {"statistic": test.statistic, "df": test.df, "p_value": test.p_value},
            "distribution": "local" if found.form.local else "normal",
        },
    )


def _parameters(outcome: Outcome) -> dict[str, dict[str, float | None]]:
    """In the paper's form, with standard errors by the delta method."""
    _, sd, share, persistence, noise, density = outcome.fit.point
    phi, slope = math.sqrt(share), 1.0
    if outcome.model.process == "ma1":
        # The invertible root of autocorrelation = theta / (1 + theta^2).
        root = math.sqrt(max(1 - 4 * persistence**2, 1e-16))
        persistence, slope = 2 * persistence / (1 + root), 2 / (root * (1 + root))
    errors = outcome.se[1:] * [1.0, 0.5 / max(phi, 1e-8), slope, 1.0, 1.0]
    return {
        name: {"estimate": value, "se": None if math.isnan(se) else se}
        for name, value, se in zip(_PARAMETERS, (sd, phi, persistence, noise, density), errors.tolist(), strict=True)
    }


def _table(outcome: Outcome) -> Table:
    persons = outcome.model.observed.persons.copy()
    # The means below and above the kink add up to a constant, so either gives the other away.
    persons[:2] = persons[:2].min()
    frame = pl.DataFrame(
        {
            "statistic": NAMES,
            "observed": outcome.model.observed.statistics,
            "fitted": outcome.fit.fitted,
            "se": np.sqrt(np.diag(outcome.covariance)),
            "in_distance": outcome.fit.form.statistics,
            "persons": persons,
        }
    )
    return Table("statistics", "Observed and fitted statistics", frame, "persons", keys=("statistic", "in_distance"))


def _about_sample(outcome: Outcome, selects_on_income: bool) -> Iterator[str]:
    design = outcome.model.design
    ends = [end for end, bound in (("bottom", design.floor), ("top", design.ceiling)) if np.isfinite(bound).all()]
    if ends:
        yield f"Incomes in the sample stop short at the {' and the '.join(ends)}, so the model is cut there too."
    if selects_on_income:
        yield (
            "The sample is selected on income. The model allows for a floor and a ceiling that are the same for "
            "everyone in a year; any other rule on income biases the estimate."
        )


def _about_fit(outcome: Outcome) -> Iterator[str]:
    found = outcome.fit
    if not found.converged:
        hint = "" if found.form.local else ' If log incomes are far from normal, try `distribution = "local"`.'
        yield f"No estimate: the search did not converge.{hint}"
        return
    if outcome.set_aside:
        normal = outcome.set_aside.fit
        fate = f"gives {normal.point.elasticity:.3f} but fails the J test" if normal.converged else "does not converge"
        yield f"The log-normal model {fate}, so the estimate rests on incomes near the kinks alone."
    if outcome.test.p_value < REJECTS:
        yield (
            "Incomes near the kinks do not have the model's shape, as when they heap at round numbers. "
            "The interval does not allow for that."
            if found.form.local
            else "The J test rejects the model at 1%, and the interval does not allow for a wrong model."
        )
    if found.form.pinned_sd:
        yield "No cut normal distribution has the sample's variance, so `parameters` do not describe its incomes."
    if found.at_limit[0]:
        yield "The elasticity is at zero, the least that the model allows."
    excess = NAMES.index("excess_at_kink")
    if outcome.model.observed.statistics[excess] < _Z * math.sqrt(outcome.covariance[excess, excess]):
        yield (
            "There is no clear bunching, so the estimate depends on how much the model lets frictions hide. "
            "See how it moves with `noise`."
        )
    for name, at_limit in zip(_PARAMETERS, found.at_limit[1:], strict=True):
        if at_limit:
            yield f"The parameter `{name}` is at a limit of its range, and the standard errors take it as known."


def _about_shape(outcome: Outcome) -> Iterator[str]:
    """Faults that the J test cannot show, since the local model has too few statistics to spare."""
    found, design = outcome.fit, outcome.model.design
    if not found.converged:
        return
    distance = np.average(np.abs(design.kinks.main - design.pool_mean), weights=design.weight) / design.spread
    if found.form.local and (distance > _FAR_OUT or found.point.density > _CROWDED):
        yield (
            "The kink lies in a tail, or where incomes are denser than the normal has them. The local model can then "
            'be far too high. Fit a band around the kink, as with `where = "income > HALF_THE_KINK"`, state any '
            "filing threshold in `where`, and compare with [[bunching]]."
        )
    departs = found.form.local or found.form.free_noise or outcome.test.p_value < REJECTS
    if departs and any(own.lump_sum[own.lower > 0].any() for own in design.schedules):
        yield (
            "The model leaves nobody in the dominated range of a notch. People who stay there pull the estimate "
            "towards zero, far below their share. [[bunching]] with `notch = true` allows for them."
        )
