"""Sort files and sheets into tables, and read the first rows of each."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from glob import escape
from pathlib import Path

import polars as pl

from eti_panel.errors import DataError
from eti_panel.files.cells import Cells
from eti_panel.files.formats.detect import sheet_names
from eti_panel.files.formats.labels import CATALOG
from eti_panel.files.locate import InputFile, locate
from eti_panel.files.read import Reader
from eti_panel.files.years import IN_NAME, Period, years_in_names
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions
from eti_panel.study.init.table import Table

SAMPLE_ROWS = 2_000
_NO_DATA = (CATALOG, ".toml")
_NUMBERED = re.compile(r".*(part|chunk|batch|wave|file|del|v)[-_ ]?$", re.IGNORECASE)


def survey(given: Sequence[str], folder: Path) -> list[Table]:
    """The patterns are relative to `folder`, where the study file will be."""
    paths = dict.fromkeys(path.resolve() for item in given for path in _paths(item))
    groups: dict[tuple[str, str | None], list[Table]] = {}
    for name in (_relative(path, folder) for path in paths if path.suffix.lower() not in _NO_DATA):
        files = locate(Source((name,), folder))
        for sheet in _sheets(files[0]):
            _add(groups.setdefault((_stem(name), sheet), []), name, sheet, files)
    tables = [table for group in groups.values() for table in group]
    for table in tables:
        _take_years_from_names(table, folder)
    return tables


def _paths(item: str) -> list[Path]:
    """A folder stands for itself where it holds the parts of one table."""
    if not (folder := Path(item)).is_dir():
        return [file.path for file in locate(Source((item,), Path.cwd())) if file.path]
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    names = [name for name in names if not re.search(r"(^|/)([._]|~\$)", name)]
    parquet = all(name.lower().endswith(".parquet") for name in names)
    in_parts = parquet and len(set(map(_stem, names))) == 1 and not _yearly(names)[1]
    return [folder] if in_parts or all("=" in name for name in names) else [folder / name for name in names]


def _stem(name: str) -> str:
    return re.sub(r"\d+|\.[\w.]+$", "", name.lower())


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        # On Windows, another drive.
        return path.as_posix()


def _sheets(file: InputFile) -> Sequence[str | None]:
    """None where there is nothing to choose."""
    try:
        names = sheet_names(file)
    except DataError:
        return [None]
    return names if names[1:] else [None]


def _add(group: list[Table], name: str, sheet: str | None, files: list[InputFile]) -> None:
    """To the table of the group that it continues, or to a new one."""
    try:
        first = Reader(files[0], ReaderOptions(sheet=sheet))
    except DataError as error:
        group.append(Table([name], sheet, files, unread=str(error)))
        return
    names = set(map(str.lower, first.names))
    if (table := next((table for table in group if _same_kind(table, name, names)), None)) is None:
        group.append(table := Table([], sheet))
    table.patterns.append(name)
    table.files += files
    for file in files:
        try:
            _look_at(first if file is files[0] else Reader(file, ReaderOptions(sheet=sheet)), file, table)
        except DataError as error:
            table.faults.append(str(error))


def _same_kind(table: Table, name: str, columns: set[str]) -> bool:
    """Columns drift between years, but `table1.csv` and `table2.csv` are parts of one table only if they agree."""
    known = set(map(str.lower, table.samples))
    return columns == known or bool(columns & known and _yearly([*table.patterns, name])[1])


def _look_at(reader: Reader, file: InputFile, table: Table) -> None:
    spelling = {name.lower(): name for name in table.samples}
    for name in reader.names:
        table.holders.setdefault(spelling.setdefault(name.lower(), name), []).append(file.label)
        table.samples.setdefault(spelling[name.lower()], pl.Series(name, []))
    if not (new := {name.lower() for name in reader.names if not table.samples[spelling[name.lower()]].count()}):
        return
    table.labels = {spelling[name.lower()]: labels for name, labels in reader.labels().items()} | table.labels
    cells = reader.cells(SAMPLE_ROWS)
    for column in (column for column in cells.columns if column.name.lower() in new):
        try:
            table.samples[spelling[column.name.lower()]] = _values(replace(cells, columns=(column,)))
        except DataError as error:
            table.faults.append(str(error))


def _values(column: Cells) -> pl.Series:
    """Each column is read alone, so that a fault in one costs no other a second reading."""
    batches = Reader(column.file, ReaderOptions(), column).batches({column.names[0]: "any"}, SAMPLE_ROWS)
    return next(batches, pl.Series(column.names[0], []).to_frame()).to_series()


def _take_years_from_names(table: Table, folder: Path) -> None:
    patterns, periods = _yearly(table.patterns)
    wide = not table.year and table.yearly_columns and len(periods) == 1
    if not periods or wide or table.unread:
        return
    try:
        matched = {file.label for file in locate(Source(tuple(patterns), folder))}
    except DataError:
        return
    given = {file.label for file in table.files}
    # With a year column of their own, the files need no pattern that would bring in others.
    if (given <= matched and not table.year) or (
        table.year and given == matched and len(given) > 1 and _is_first_year(table.samples[table.year], periods)
    ):
        table.patterns, table.periods = patterns, periods


def _is_first_year(years: pl.Series, periods: dict[str, Period]) -> bool:
    return years.drop_nulls().unique().to_list() == [next(iter(periods.values())).year]


def _yearly(names: list[str]) -> tuple[list[str], dict[str, Period]]:
    """Patterns with `{year}` at the last place in the names that holds a year and, if any does, varies."""
    numbers = [list(re.finditer(IN_NAME, name)) for name in names]
    choices = []
    for place in range(-1, -1 - min(map(len, numbers), default=0), -1):
        matches = [found[place] for found in numbers]
        periods = years_in_names(match[0] for match in matches)
        years = {period.year for period in periods.values() if 1900 < period.year < 2100}
        short = all(len(match[0]) == 2 for match in matches)
        numbered = short and (len(years) == 1 or _NUMBERED.match(names[0][: matches[0].start()]))
        if len(years) == len({match[0] for match in matches}) and not numbered:
            patterns = [f"{escape(m.string[: m.start()])}{{year}}{escape(m.string[m.end() :])}" for m in matches]
            choices.append(((not short, len(years) > 1), list(dict.fromkeys(patterns)), periods))
    _, patterns, periods = max(choices, key=lambda choice: choice[0], default=(None, names, {}))
    return patterns, periods
