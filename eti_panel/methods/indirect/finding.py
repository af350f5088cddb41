"""What a fit says: its fields, and the analysis in words."""

import math
from dataclasses import replace

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.resample import Z
from eti_panel.estimators.indirect.flexible import Flexible
from eti_panel.estimators.indirect.model import Process
from eti_panel.estimators.indirect.selection import Outcome
from eti_panel.estimators.indirect.sites import Kind
from eti_panel.findings import Finding
from eti_panel.methods.indirect import cautions, exhibits
from eti_panel.methods.indirect.options import IndirectOptions

_PARAMETERS = ("sd", "phi", "persistence", "noise", "density")
_LABELS = {
    "sd": "Standard deviation of log potential income",
    "phi": "Weight of its permanent part",
    "persistence": "Persistence of its transitory part",
    "noise": "Noise in log income",
    "j_test": "J test",
    "inert_share": "Share who do not respond",
}
_RESPONSE = "People respond within the year to their marginal rate, with no income effect."


def of_normal(blank: Finding, spec: IndirectOptions, outcome: Outcome, diagnostics: bool) -> Finding:
    """Without convergence there is no estimate; the table still shows what the model could not match."""
    found = outcome.fit
    noise = "estimated noise" if found.form.free_noise else "the given noise" if found.point.noise else "no noise"
    finding = replace(
        blank,
        warnings=(*blank.warnings, *cautions.of_normal(outcome)),
        tables=(exhibits.statistics(outcome),) if diagnostics else (),
        specification=(
            f"Indirect inference with {spec.weighting} weights. Log potential income is normal, with a permanent and "
            f"an {spec.process[:2].upper()}(1) part and a mean for each year and tax group, and income has {noise}. "
            "Standard errors are clustered by person."
        ),
        rests_on=(
            "Potential income is log-normal, with the same spread and persistence in every year and tax group.",
            "Everybody has the same elasticity, and picks the best point of their whole budget.",
            _RESPONSE,
            "Entry, exit and tax group do not depend on shocks to income.",
        ),
    )
    if not found.converged:
        return finding
    elasticity, se = found.point.elasticity, float(outcome.se[0])
    return replace(
        finding,
        elasticity=elasticity,
        se=se,
        ci=(max(elasticity - Z * se, 0.0), elasticity + Z * se),
        fields={
            "parameters": _parameters(spec.process, np.array(found.point[1:]), outcome.se[1:]),
            "converged": True,
            "j_test": vars(outcome.test).copy(),
            "distribution": "normal",
        },
        labels=_LABELS,
    )


def of_flexible(
    blank: Finding, spec: IndirectOptions, found: Flexible, normal: Outcome | None, diagnostics: bool
) -> Finding:
    """`normal` is the paper's model, where it could be fitted."""
    main = found.zones[0]
    values, errors = found.process(spec.process)
    set_aside = normal if spec.distribution == "auto" else None
    test = set_aside.test if set_aside else main.fit.test
    tables = (*([exhibits.statistics(normal, set_aside=True)] if normal else []), *exhibits.of_flexible(found))
    frictions = "unknown blur" if found.ground.noise is None else "the given noise"
    return replace(
        blank,
        elasticity=found.elasticity,
        se=found.se,
        ci=found.interval,
        warnings=(*blank.warnings, *cautions.of_set_aside(set_aside, main.kind), *cautions.of_flexible(found)),
        fields={
            "parameters": _parameters(spec.process, np.append(values, found.noise), np.append(errors, np.nan)),
            "converged": True,
            "j_test": {"statistic": test.statistic, "df": round(test.df), "p_value": test.p_value},
            "distribution": "local",
            **({"inert_share": main.fit.at.inert} if main.kind == Kind.NOTCH else {}),
        },
        tables=tables if diagnostics else (),
        charts=(exhibits.CHART,) if diagnostics else (),
        labels=_LABELS,
        specification=(
            "Indirect inference with the flexible model: a likelihood for the incomes around the "
            f"{exhibits.PLURALS[main.kind]} of all years and tax groups, with a smooth density of potential income, "
            f"{frictions} and heaping. The interval is the profile likelihood's, clustered by person."
        ),
        rests_on=(
            "Without the tax, the density of income would be smooth around each threshold.",
            "People miss the income that they aim at by a few percent at most."
            if found.ground.noise is None
            else "People miss the income that they aim at by the given noise.",
            "Some people do not respond at all, and the others have the same elasticity."
            if main.kind == Kind.NOTCH
            else "The mean elasticity is the same at all thresholds and in all years.",
            _RESPONSE,
        ),
    )


def of_failure(blank: Finding, reason: str, normal: Outcome | None, diagnostics: bool) -> Finding:
    rejected = () if normal is None or normal.accepted else (cautions.REJECTED,)
    tables = (exhibits.statistics(normal, set_aside=True),) if normal and diagnostics else ()
    return replace(blank, warnings=(f"No estimate: {reason}.", *rejected), tables=tables)


def _parameters(process: Process, values: Floats, errors: Floats) -> dict[str, dict[str, float | None]]:
    """From the sd, permanent share, autocorrelation and noise to the paper's form, with errors by the delta method."""
    sd, share, persistence, noise = values.tolist()
    phi, slope = math.sqrt(share), 1.0
    if process == "ma1":
        # The invertible root of autocorrelation = theta / (1 + theta^2).
        root = math.sqrt(max(1 - 4 * persistence**2, 1e-16))
        persistence, slope = 2 * persistence / (1 + root), 2 / (root * (1 + root))
    scaled = [*(errors * [1.0, 0.5 / max(phi, 1e-8), slope, 1.0]).tolist(), math.nan]
    return {
        name: {"estimate": None if math.isnan(value) else value, "se": None if math.isnan(se) else se}
        for name, value, se in zip(_PARAMETERS, (sd, phi, persistence, noise, 1.0), scaled, strict=True)
    }
