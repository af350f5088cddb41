"""Write the release folder."""

from functools import partial
from pathlib import Path

import polars as pl

from eti_panel.engine.reuse import Reuse, afresh
from eti_panel.engine.workers import Workers
from eti_panel.findings import CURVE
from eti_panel.report import formats, page, summaries
from eti_panel.report.disclosure.control import control
from eti_panel.report.drawings import write_figures
from eti_panel.report.names import FileNames
from eti_panel.report.record import RunRecord
from eti_panel.report.results import Results
from eti_panel.report.stored import results_json


def write_release(record: RunRecord, folder: Path, workers: Workers | None = None, reuse: Reuse = afresh) -> Results:
    workers, results = workers or Workers(), control(record)
    for name in ("tables", "figures", "bins"):
        (folder / name).mkdir(parents=True)
    with workers.beside(partial(_write_numbers, results, folder)) as numbers:
        overview, drawn = write_figures(results, folder / "figures", workers, reuse)
    numbers.result()
    _write(folder / "report.html", page.report(results, record, overview, drawn))
    return results


def _write_numbers(results: Results, folder: Path) -> None:
    _write(folder / "results.json", results_json(results))
    _write_bins(results, folder / "bins")
    _write_tables(results, folder / "tables")
    page.load_template()


def _write_bins(results: Results, folder: Path) -> None:
    names = FileNames()
    for name, estimates in summaries.by_name(results.estimates).items():
        if (bins := summaries.bins_frame(estimates)) is not None:
            _write(folder / f"{names.new(name)}.csv", formats.csv(bins))


def _write_tables(results: Results, folder: Path) -> None:
    names = FileNames()

    def write(label: str, frame: pl.DataFrame, grid: formats.Grid) -> None:
        stem = names.new(label)
        _write(folder / f"{stem}.csv", formats.csv(frame))
        _write(folder / f"{stem}.md", formats.markdown(grid))
        _write(folder / f"{stem}.tex", formats.latex(grid))

    write("estimates", results.to_frame(), summaries.overview(results.estimates))
    if results.sample:
        steps = pl.DataFrame(results.sample, {"step": pl.String, "rows": pl.Int64})
        write("sample", steps, summaries.flow(results.sample))
    for kind in dict.fromkeys(own.kind for own in results):
        of_kind = [own for own in results if own.kind == kind]
        write(f"estimates-{kind}", summaries.estimates_frame(of_kind), summaries.overview(of_kind, kind))
    for name, estimates in summaries.by_name(results.estimates).items():
        for table in dict.fromkeys(table for own in estimates for table in own.tables):
            found = [own for own in estimates if table in own.tables]
            # A grid's curve is about all its points, and one of them only carries it.
            groups = [{} if table == CURVE else own.group for own in found]
            labels, rows = summaries.stack([own.tables[table] for own in found], groups)
            frame = pl.DataFrame([*labels, *rows.get_columns()])
            write(f"{name}-{table}", frame, summaries.of_frame(frame, verbatim=len(labels)))


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", newline="\n")
