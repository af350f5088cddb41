"""What the real data say against a study's models, which no simulation from a model of incomes can show."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import polars as pl

from eti_panel.findings import Finding
from eti_panel.methods.dispatch import estimate
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.reform.options import ReformOptions
from eti_panel.methods.surviving import surviving
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.panel.build import EmptyPanelError
from eti_panel.report.reported import group_label
from eti_panel.study.options import Study

_COLUMNS = dict.fromkeys(("name", "group", "real_data"), pl.String) | dict.fromkeys(
    ("trend_p_value", "placebo_bias", "placebo_spread", "placebo_ratio"), pl.Float64
)
_TREND_TESTS = ("trend_test", "pre_trend_test", "control_test", "validation_test")
_LEVEL = 0.01
_PASSED, _UNTESTED = "no objection", "not tested"
_MEANINGS = {
    "trends": "In the real data, incomes move apart by enough to bias {}. Run the study for the test and its remedy, "
    "which for [[iv]] is `income_trends = true`.",
    "placebos": "Under placebo reforms on the real income paths, {} missed a known elasticity by well over the "
    "standard error. Run the study with `placebo_reforms = true` for the size of the miss and a wider interval.",
}
_BLIND_SPOTS = (
    "Anything else that moved the incomes of just those whose tax changed, in just the years when it changed.",
    "A slow response, which makes an estimate too low. `response_lags` of [[iv]] looks for one.",
    "Income that is shifted between years or tax bases, and people who enter, leave or move because of tax.",
)
_UNTESTED_SPOT = (
    f"Where the real data are '{_UNTESTED}': any trend or shock by year, region or income level. The verdict then "
    "rests on simulated incomes alone."
)


def real_findings(specs: Sequence[AnalysisOptions], study: Study, inputs: Inputs) -> list[Finding]:
    """The IV models and reform designs on the whole register, with placebo reforms where those can test them."""
    tested: list[AnalysisOptions] = [
        spec.model_copy(update={"placebo_reforms": spec.placebo_obstacle() is None})
        for spec in specs
        if isinstance(spec, IvOptions)
    ]
    findings = surviving([spec for spec in specs if isinstance(spec, ReformOptions)], inputs, estimate)
    if tested and study.panel:
        with suppress(EmptyPanelError), inputs.panel_with(study.panel) as panel:
            findings += surviving(tested, replace(inputs, panel=panel), estimate)
    return [finding for finding in findings if finding.persons >= study.disclosure.min_cell]


def with_evidence(table: pl.DataFrame, findings: Sequence[Finding]) -> pl.DataFrame:
    """A verdict that clears a model gives way to the real data's objections."""
    evidence = pl.DataFrame([_row(finding) for finding in findings], _COLUMNS, orient="row")
    joined = table.join(evidence, on=["name", "group"], how="left", maintain_order="left")
    objected = ~pl.col("real_data").is_in([_PASSED, _UNTESTED])
    cleared = pl.col("verdict").is_in(["sound", "imprecise"])
    return joined.with_columns(pl.col("real_data").fill_null(_UNTESTED)).with_columns(
        verdict=pl.when(objected & cleared).then(pl.lit("doubtful")).otherwise("verdict")
    )


def _row(finding: Finding) -> tuple[object, ...]:
    trends: Mapping[str, Any] = max(filter(None, map(finding.fields.get, _TREND_TESTS)), key=_objects, default={})
    tests = {"trends": trends, "placebos": finding.fields.get("placebo_reforms") or {}}
    objections = ", ".join(word for word, test in tests.items() if _objects(test))
    return (
        finding.name,
        group_label(finding.group),
        objections or (_PASSED if any(tests.values()) else _UNTESTED),
        tests["trends"].get("p_value"),
        *map(tests["placebos"].get, ("bias", "spread", "ratio")),
    )


def _objects(test: Mapping[str, Any]) -> bool:
    """A test that does not say whether its finding is large enough to matter objects when it rejects."""
    return bool(test.get("matters", (test.get("p_value") or 0) < _LEVEL)) if test else False


def objections(table: pl.DataFrame) -> list[str]:
    """Of a table from `with_evidence`, in words."""
    named = {word: table.filter(pl.col("real_data").str.contains(word))["name"] for word in _MEANINGS}
    return [_MEANINGS[word].format(", ".join(dict.fromkeys(names))) for word, names in named.items() if len(names)]


def blind_spots(table: pl.DataFrame) -> tuple[str, ...]:
    return _BLIND_SPOTS + (_UNTESTED_SPOT,) * (_UNTESTED in table["real_data"])
