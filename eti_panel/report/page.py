"""`report.html`, and the same tables for a notebook."""

import base64
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import jinja2

from eti_panel import __version__
from eti_panel.engine.versions import code_fingerprint, library_versions
from eti_panel.report import drawings, summaries
from eti_panel.report.disclosure.masking import Mask, file_name
from eti_panel.report.estimate import Estimate, group_label
from eti_panel.report.formats import Grid, cell
from eti_panel.report.record import RunRecord
from eti_panel.report.results import Results
from eti_panel.report.schedules import schedules

_LONG = 40
_FEW_GROUPS = 4


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eti_panel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(base64=lambda data: base64.b64encode(data).decode())
    return environment


def load_template() -> jinja2.Template:
    """The first call compiles it."""
    return _templates().get_template("report.html")


def notebook(grids: Sequence[Grid], warnings: Sequence[tuple[str, str]]) -> str:
    return _templates().get_template("notebook.html").render(grids=grids, warnings=warnings)


def report(results: Results, record: RunRecord, overview: bytes | None, figures: Mapping[Estimate, bytes]) -> str:
    """The figures are SVG. Of `record`, only what describes no person is used: the study, the law and the hashes."""
    mask = Mask(record.study_text)
    analyses = [_analysis(estimates, figures) for estimates in summaries.by_name(results.estimates).values()]
    versions = {"eti-panel": __version__, "Python": platform.python_version(), **library_versions()}
    return load_template().render(
        title=record.study_name,
        estimates=summaries.overview(results.estimates),
        overview=overview,
        most_drawn=drawings.MOST_DRAWN,
        long=_LONG,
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


def _analysis(estimates: Sequence[Estimate], figures: Mapping[Estimate, bytes]) -> dict[str, Any]:
    first, host = estimates[0], summaries.host(estimates)
    return {
        "name": first.name,
        "method": summaries.METHODS[first.kind],
        "summary": summaries.overview(estimates, first.kind),
        "warnings": summaries.warnings(Results(tuple(estimates))),
        "unfolded": len(estimates) <= _FEW_GROUPS,
        "shared": host and _exhibits(host, figures.get(host)),
        "groups": [
            {
                "label": group_label(own.group),
                "warnings": [("", text) for text in own.warnings] if len(estimates) > _FEW_GROUPS else [],
                "details": summaries.details(own, without=own.tables),
                "flow": summaries.flow(own.sample),
                "exhibits": None if own is host else _exhibits(own, figures.get(own)),
            }
            for own in estimates
            if own.sample or own.fields or own.tables
        ],
    }


def _exhibits(estimate: Estimate, figure: bytes | None) -> dict[str, Any]:
    """A table is folded away if it is long, or if the figure shows it."""
    display = estimate._display
    charted = {chart.table for chart in display.charts if figure}
    tables: dict[bool, list[tuple[str, Grid]]] = {False: [], True: []}
    for name, frame in estimate.tables.items():
        tables[name in charted or frame.height > _LONG].append((display.titles[name], summaries.of_frame(frame)))
    shows = "; ".join(chart.title for chart in display.charts)
    return {"figure": figure, "shows": shows, "open": tables[False], "folded": tables[True]}


def _account(rows: Sequence[Mapping[str, Any]]) -> Grid:
    """The first column names the year or the link."""

    def words(name: str, value: Any) -> str:
        return f"{value:.1%}" if name == "match_rate" and value is not None else cell(value)

    body = [[str(label), *(words(*own) for own in rest)] for (_, label), *rest in (row.items() for row in rows)]
    return Grid([summaries.heading(name) for name in rows[0]] if rows else [], body)
