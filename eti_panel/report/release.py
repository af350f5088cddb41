"""Write the release folder."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from eti_panel.engine.reuse import Reuse, afresh
from eti_panel.engine.workers import Workers
from eti_panel.findings import CURVE
from eti_panel.report import formats, frames, page, summaries
from eti_panel.report.disclosure.control import control
from eti_panel.report.drawings import write_figures
from eti_panel.report.names import FileNames
from eti_panel.report.record import RunRecord
from eti_panel.report.regressions import study_tables
from eti_panel.report.reported import Reported, group_values
from eti_panel.report.results import Results
from eti_panel.report.stored import results_json


def write_release(record: RunRecord, folder: Path, workers: Workers | None = None, reuse: Reuse = afresh) -> Results:
    workers, results = workers or Workers(), control(record)
    results = _with_faults(results, record)
    for name in ("tables", "figures", "bins"):
        (folder / name).mkdir(parents=True)
    _write_numbers(results, record, folder)
    overview, drawn = write_figures(results, folder / "figures", workers, reuse, record.report.figures)
    _write(folder / "report.html", page.report(results, record, overview, drawn))
    return results


def _with_faults(results: Results, record: RunRecord) -> Results:
    """A slip in a table's `keep` shows only once all is estimated, and must not cost the run."""
    tables = study_tables(results.estimates, record.tables)
    faults = [f"[[table]] '{name}': {fault}" for name, table in tables.items() for fault in table.faults()]
    return replace(results, data_warnings=(*results.data_warnings, *faults))


def _write_numbers(results: Results, record: RunRecord, folder: Path) -> None:
    _write(folder / "results.json", results_json(results))
    _write_bins(results, folder / "bins")
    _write_tables(results, record, folder / "tables")


def _write_bins(results: Results, folder: Path) -> None:
    names = FileNames()
    for name, estimates in summaries.by_name(results.estimates).items():
        if (bins := frames.bins_frame(estimates)) is not None:
            _write(folder / f"{names.new(name)}.csv", formats.csv(bins))


def _write_tables(results: Results, record: RunRecord, folder: Path) -> None:
    names = FileNames()
    for label, csv, grid in _tables(results, record):
        stem = names.new(label)
        _write(folder / f"{stem}.csv", csv)
        _write(folder / f"{stem}.md", formats.markdown(grid))
        _write(folder / f"{stem}.tex", formats.latex(grid))


def _tables(results: Results, record: RunRecord) -> Iterator[tuple[str, str, formats.Grid]]:
    """Each table's name, its CSV and its rounded form. Of two with one name, the first keeps it."""
    estimates = [estimate for estimate in results if not estimate.table_only]
    yield "estimates", formats.csv(frames.estimates_frame(estimates)), summaries.overview(estimates)
    if results.sample:
        steps = pl.DataFrame(results.sample, {"step": pl.String, "rows": pl.Int64})
        yield "sample", formats.csv(steps), summaries.flow(results.sample)
    for kind in dict.fromkeys(estimate.kind for estimate in estimates):
        of_kind = [estimate for estimate in estimates if estimate.kind == kind]
        yield f"estimates-{kind}", formats.csv(frames.estimates_frame(of_kind)), summaries.overview(of_kind, kind)
    for name, analysis in summaries.by_name(results.estimates).items():
        if analysis[0].table_only:
            yield name, formats.csv(frames.statistics_frame(analysis)), summaries.statistics(analysis)
        else:
            yield from _diagnostics(name, analysis)
    for name, table in study_tables(estimates, record.tables).items():
        yield name, table.to_csv(), table.grid()


def _diagnostics(name: str, analysis: Sequence[Reported]) -> Iterator[tuple[str, str, formats.Grid]]:
    for table in dict.fromkeys(table for estimate in analysis for table in estimate.tables):
        found = [estimate for estimate in analysis if table in estimate.tables]
        # A grid's curve is about all its points, and one of them only carries it.
        groups = [{} if table == CURVE else estimate.group for estimate in found]
        words = [group and group_values(estimate) for group, estimate in zip(groups, found, strict=True)]
        stacks = (frames.stack([estimate.tables[table] for estimate in found], keys) for keys in (groups, words))
        coded, worded = (pl.DataFrame([*labels, *rows.get_columns()]) for labels, rows in stacks)
        verbatim = len({key for group in groups for key in group})
        yield f"{name}-{table}", formats.csv(coded), summaries.of_frame(worded, verbatim)


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", newline="\n")
