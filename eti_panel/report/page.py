"""`report.html`, and the same tables for a notebook."""

import base64
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import jinja2

from eti_panel import __version__
from eti_panel.engine.versions import code_fingerprint, library_versions
from eti_panel.report import summaries
from eti_panel.report.disclosure.masking import Mask, file_name
from eti_panel.report.estimate import Estimate, group_label
from eti_panel.report.formats import Grid, cell, one_line
from eti_panel.report.record import RunRecord
from eti_panel.report.results import Results
from eti_panel.report.schedules import schedules

MOST_DRAWN = 60
"""The estimates of one analysis that figures show. The tables hold them all."""


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eti_panel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(cell=cell, one_line=one_line, base64=lambda data: base64.b64encode(data).decode())
    return environment


def notebook(grids: Sequence[Grid], warnings: Sequence[tuple[str, str]]) -> str:
    return _templates().get_template("notebook.html").render(grids=grids, warnings=warnings)


def report(results: Results, record: RunRecord, overview: bytes | None, figures: Mapping[Estimate, bytes]) -> str:
    """The figures are SVG. Of `record`, only what describes no person is used: the study, the law and the hashes."""
    mask = Mask(record.study_text)
    analyses = [
        {
            "name": name,
            "method": summaries.METHODS[estimates[0].kind],
            "summary": summaries.overview(estimates, estimates[0].kind),
            "warnings": summaries.warnings(Results(tuple(estimates))),
            "groups": [_group(own, figures.get(own)) for own in estimates if own.sample or own.fields or own.tables],
        }
        for name, estimates in summaries.by_name(results.estimates).items()
    ]
    versions = {"eti-panel": __version__, "Python": platform.python_version(), **library_versions()}
    page = _templates().get_template("report.html")
    return page.render(
        title=record.study_name,
        estimates=summaries.overview(results.estimates),
        overview=overview,
        most_drawn=MOST_DRAWN,
        warnings=summaries.warnings(results),
        analyses=analyses,
        flow=summaries.flow(results.sample),
        years=_account(results.linkage["years"]),
        links=_account(results.linkage["links"]),
        schedules=schedules(record.tax, mask) if record.tax else [],
        disclosure=results.disclosure,
        study=mask.study(),
        versions=versions,
        code=code_fingerprint(),
        fingerprints=[(file_name(label), digest) for label, digest in record.fingerprints.items()],
    )


def _group(estimate: Estimate, figure: bytes | None) -> dict[str, Any]:
    display = estimate._display
    return {
        "label": group_label(estimate.group),
        "figure": figure,
        "shows": "; ".join(chart.title for chart in display.charts),
        "gaps": any(display.blank_rows.get(chart.table) for chart in display.charts),
        "details": summaries.details(estimate, without=estimate.tables),
        "flow": summaries.flow(estimate.sample),
        "tables": [(display.titles[name], summaries.of_frame(frame)) for name, frame in estimate.tables.items()],
    }


def _account(rows: Sequence[Mapping[str, Any]]) -> Grid:
    """The first column names the year or the link."""

    def words(name: str, value: Any) -> str:
        return f"{value:.1%}" if name == "match_rate" and value is not None else cell(value)

    body = [[str(label), *(words(*own) for own in rest)] for (_, label), *rest in (row.items() for row in rows)]
    return Grid([summaries.heading(name) for name in rows[0]] if rows else [], body)
