"""From an estimate and its bootstrap draws, in one array with the estimate first, to what is reported."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.resample import Z, standard_error
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.findings import Finding
from eti_panel.methods.bunching.tally import Tally


def with_estimate(blank: Finding, elasticity: Floats, fields: Mapping[str, Any], warnings: Iterable[str]) -> Finding:
    estimate, se, failed = float(elasticity[0]), standard_error(elasticity), np.isnan(elasticity[1:])
    notes = list(warnings)
    if failed.sum() > 0.01 * len(failed):
        outcome = "there is no standard error" if se is None else "the standard error may be too small"
        notes.append(f"{failed.mean():.0%} of the bootstrap draws could not be estimated, so {outcome}.")
    ci = None if se is None else (estimate - Z * se, estimate + Z * se)
    return replace(blank, elasticity=estimate, se=se, ci=ci, fields=fields, warnings=tuple(notes))


def value(values: Floats) -> float | None:
    return float(values[0]) if np.isfinite(values[0]) else None


def with_errors(**quantities: Floats) -> dict[str, float | None]:
    fields: dict[str, float | None] = {}
    for name, values in quantities.items():
        fields |= {name: value(values), f"{name}_se": standard_error(values)}
    return fields


def bound_fields(bounds: Floats) -> dict[str, list[float] | None]:
    """`bounds` has shape (samples, 2). The interval covers both bounds, and so errs on the wide side."""
    (low, high), (low_se, high_se) = bounds[0].tolist(), map(standard_error, bounds.T)
    return {
        "bounds": [low, high] if np.isfinite(bounds[0]).all() else None,
        "bounds_ci": None if low_se is None or high_se is None else [low - Z * low_se, high + Z * high_se],
    }


def threshold_fields(threshold: Threshold) -> dict[str, Any]:
    return {"kink": threshold.income, "rates": [threshold.below, threshold.above]}


def count_warnings(tally: Tally, fallback: str) -> list[str]:
    """What pre-binned counts leave unknown about the variance. `fallback` is what stands in for an unknown weight."""
    if tally.blocks is not None:
        return []
    if tally.weight is None:
        return [f"The counts are not whole numbers, so the standard error rests on {fallback}, not on people."]
    if len({kink.year for kink in tally.counts}) == 1:
        return []
    return [
        "Counts do not show who appears in several years, so the standard error treats person-years as "
        "independent. It is too small if the same people bunch year after year."
    ]
