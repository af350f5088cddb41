"""What stands beside the Parquet export: the codebook, and the panel as Stata and CSV."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from eti_panel.engine.partitions import public, whole_file
from eti_panel.engine.plans import collect
from eti_panel.engine.workers import Workers
from eti_panel.panel.export_codebook import Origin, codebook, column_definitions
from eti_panel.panel.export_stata import variables, write_stata
from eti_panel.panel.panel import Panel, with_spline

_FORMULA = r"^(?:[=@\t\r]|[-+].*[^0-9.,])"
_HARMFUL_FORMULA = r"^(?:[=@\t\r]|[-+].*[(|!])"
"""For ids, which must stay as they are wherever they can: a pseudonym may well start with a plus sign."""


def export_extras(panel: Panel, folder: Path, formats: Collection[str], origin: Origin, workers: Workers) -> None:
    """Write `codebook.md` and, as `formats` asks, `panel.dta` and `panel.csv` into a folder that exists."""
    schema = dict(panel.lazy().collect_schema())
    defined = column_definitions(panel, origin)
    stored = []
    if "stata" in formats:
        sized = [name for name, dtype in schema.items() if not dtype.is_float()]
        stored = variables(schema, (part.read(sized) for part in panel.parts))
        with whole_file(folder / "panel.dta") as file:
            rows = sum(part.rows for part in panel.parts)
            labels = {name: panel.labels.of(name) for name in schema}
            labels = {name: replace(given, variable=given.variable or defined[name]) for name, given in labels.items()}
            write_stata(file, stored, labels, rows, _frames(panel, workers, "Exporting to Stata"))
    if "csv" in formats:
        with whole_file(folder / "panel.csv") as file:
            for number, frame in enumerate(_frames(panel, workers, "Exporting to CSV")):
                _inert(frame, panel.ids).write_csv(file, include_header=number == 0, quote_style="non_numeric")
    with whole_file(folder / "codebook.md") as file:
        file.write(codebook(panel, schema, defined, stored, origin).encode())


def _frames(panel: Panel, workers: Workers, label: str) -> Iterator[pl.DataFrame]:
    # One file has one writer, so the partitions are read here and not on the workers.
    for part in Workers(progress=workers.progress).map(lambda part: part, panel.parts, label):
        yield collect(with_spline(part.lazy().select(public(part.columns)), panel.knots))


def _inert(frame: pl.DataFrame, ids: Collection[str]) -> pl.DataFrame:
    """With an apostrophe before text that a spreadsheet would run."""
    columns = []
    for column in frame:
        if column.dtype == pl.String:
            formula = column.str.contains(_HARMFUL_FORMULA if column.name in ids else _FORMULA).fill_null(False)
            column = ("'" + column).zip_with(formula, column).alias(column.name) if formula.any() else column
        columns.append(column.alias(f"'{column.name}") if column.name.startswith(tuple("=@+-")) else column)
    return pl.DataFrame(columns)
