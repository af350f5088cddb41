"""The labels of a grid's points, and its specification curve."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from eti_panel.errors import EstimationError
from eti_panel.findings import CURVE, Chart, Finding, Mark, Table
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.options import IvOptions, factors

_CHART = Chart(
    CURVE,
    "Specification curve",
    "rank",
    (Mark("band", "ci_low", "95% interval", "ci_high"), Mark("points", "elasticity", "Estimate")),
    "Specification, by its estimate",
    "Elasticity",
)


def label(point: Mapping[str, Any]) -> dict[str, Any]:
    """A point's values as plain numbers and text. They join the estimate's `group`."""

    def plain(value: Any) -> Any:
        return (", ".join(" * ".join(term) for term in factors(value)) or "none") if isinstance(value, tuple) else value

    return {key: plain(value) for key, value in point.items()}


def with_curve(spec: IvOptions, findings: list[Finding], inputs: Inputs) -> list[Finding]:
    """The curve goes with the estimate that rests on the most people, which is the last to be withheld."""
    estimated = sorted((finding for finding in findings if finding.ci), key=lambda finding: finding.elasticity or 0)
    if spec.grid and not spec.by and not estimated:
        raise EstimationError(f"[[iv]] '{spec.name}': no point of the grid has an estimate. {findings[0].warnings[0]}")
    if not (spec.grid and estimated and inputs.diagnostics):
        return findings
    keys = list(spec.grid.points()[0])
    rows = [
        {
            "rank": rank,
            **{
                f"by_{name}": finding.group[name]
                for name in (*spec.by, spec.interact)
                if name and name in finding.group
            },
            **{key: finding.group[key] for key in keys},
            "elasticity": finding.elasticity,
            "ci_low": finding.ci[0],
            "ci_high": finding.ci[1],
            "first_stage_f": finding.fields["first_stage_f"],
            "persons": finding.persons,
        }
        for rank, finding in enumerate(estimated, start=1)
        if finding.ci
    ]
    frame = pl.DataFrame(rows, infer_schema_length=None)
    curve = Table(CURVE, "Specifications, by their estimates", frame, "persons", ("rank", *keys))
    host = max((finding for finding in findings if finding.ci), key=lambda finding: finding.persons)
    return [replace(finding, tables=(curve,), charts=(_CHART,)) if finding is host else finding for finding in findings]
