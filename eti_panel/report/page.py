"""`report.html`."""

import platform
from collections.abc import Mapping, Sequence
from typing import Any

from eti_panel import __version__
from eti_panel.engine.versions import code_fingerprint, library_versions
from eti_panel.report import drawings, summaries, templating, understood
from eti_panel.report.details import QUANTITIES, details
from eti_panel.report.disclosure.masking import Mask, file_name
from eti_panel.report.estimate import Estimate
from eti_panel.report.formats import Grid, cell
from eti_panel.report.readings import readings
from eti_panel.report.record import RunRecord
from eti_panel.report.regressions import study_tables
from eti_panel.report.reported import group_words
from eti_panel.report.results import Results
from eti_panel.report.schedules import schedules
from eti_panel.report.words import heading

_LONG = 20
_FEW_GROUPS, _FEW_QUANTITIES = 4, 8


def report(results: Results, record: RunRecord, overview: bytes | None, figures: Mapping[Estimate, bytes]) -> str:
    """The figures are SVG. Of `record`, only the study, the law, the hashes and `understood` are used."""
    mask = Mask(record.study_text)
    analyses = [_analysis(estimates, figures) for estimates in summaries.by_name(results.estimates).values()]
    captions = {table.name: table.title or table.name for table in record.tables}
    regressions = study_tables(results.estimates, record.tables)
    versions = {"eti-panel": __version__, "Python": platform.python_version(), **library_versions()}
    years, min_cell = results.linkage["years"], record.disclosure.min_cell
    seen = understood.tables(record.understood, years, min_cell) if record.understood else ()
    template = templating.environment().get_template("report.html")
    return template.render(
        title=record.report.title,
        note=record.report.note,
        study_name=record.study_name,
        estimates=summaries.overview(results.estimates),
        overview=overview,
        regressions=[(captions.get(name, "The IV models"), table.grid()) for name, table in regressions.items()],
        most_drawn=drawings.MOST_DRAWN,
        long=_LONG,
        warnings=summaries.warnings(results.estimates, results.data_warnings),
        analyses=sorted(analyses, key=lambda analysis: not analysis["table_only"]),
        understood=[(mask(caption), grid) for caption, grid in seen],
        flow=summaries.flow(results.sample),
        years=_account(years),
        links=_account(results.linkage["links"]),
        schedules=schedules(record.tax, mask) if record.tax else [],
        disclosure=results.disclosure,
        study=mask.study(),
        versions=versions,
        code=code_fingerprint(),
        fingerprints=[(file_name(label), digest) for label, digest in record.fingerprints.items()],
    )


def _analysis(estimates: Sequence[Estimate], figures: Mapping[Estimate, bytes]) -> dict[str, Any]:
    """What all its groups say alike is said once."""
    first, host = estimates[0], summaries.host(estimates)
    specifications = {estimate.specification for estimate in estimates if estimate.specification}
    assumed = [estimate.rests_on for estimate in estimates if estimate.rests_on]
    shared = [text for text in (assumed[0] if assumed else ()) if all(text in texts for texts in assumed)]
    return {
        "name": first.name,
        "title": first.title,
        "note": first.note,
        "method": summaries.method(first),
        "table_only": first.table_only,
        "specification": next(iter(specifications)) if len(specifications) == 1 else "",
        "rests_on": shared,
        "summary": summaries.statistics(estimates) if first.table_only else summaries.overview(estimates, first.kind),
        "warnings": summaries.warnings(estimates),
        "unfolded": len(estimates) <= _FEW_GROUPS and not first.table_only,
        "shared": host and _exhibits(host, figures.get(host)),
        "groups": [
            {
                "label": group_words(estimate),
                "specification": estimate.specification if len(specifications) > 1 else "",
                "rests_on": [text for text in estimate.rests_on if text not in shared],
                "warnings": [("", text) for text in estimate.warnings] if len(estimates) > _FEW_GROUPS else [],
                "readings": readings(estimate),
                **_details(estimate),
                "flow": summaries.flow(estimate.sample),
                "exhibits": None if estimate is host else _exhibits(estimate, figures.get(estimate)),
            }
            for estimate in estimates
            if estimate.sample or estimate.fields or estimate.tables
        ],
    }


def _details(estimate: Estimate) -> dict[str, list[tuple[str, Grid]]]:
    """A long list of single quantities is folded away, since the sentences above it give the main ones."""
    tables = details(estimate, tables_shown=True)
    folded = [(caption, grid) for caption, grid in tables if caption == QUANTITIES and len(grid.rows) > _FEW_QUANTITIES]
    return {"details": [table for table in tables if table not in folded], "folded": folded}


def _exhibits(estimate: Estimate, figure: bytes | None) -> dict[str, Any]:
    """A table is folded away if it is long, or if the figure shows it."""
    display = estimate._display
    charted = {chart.table for chart in display.charts if figure}
    tables: dict[bool, list[tuple[str, Grid]]] = {False: [], True: []}
    # A table that is the result itself stands above, with those of the other groups.
    for name, frame in list(estimate.tables.items())[estimate.table_only :]:
        tables[name in charted or frame.height > _LONG].append((display.titles[name], summaries.of_frame(frame)))
    shows = "; ".join(chart.title for chart in display.charts)
    return {"figure": figure, "shows": shows, "open": tables[False], "folded": tables[True]}


def _account(rows: Sequence[Mapping[str, Any]]) -> Grid:
    """The first column names the year or the link."""

    def words(name: str, value: Any) -> str:
        return f"{value:.1%}" if name == "match_rate" and value is not None else cell(value)

    body = [[str(label), *(words(*entry) for entry in rest)] for (_, label), *rest in (row.items() for row in rows)]
    return Grid([heading(name) for name in rows[0]] if rows else [], body)
