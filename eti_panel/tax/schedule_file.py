"""From a schedule as people type it to a table that meets `schemas/schedule.toml`."""

import math
import re
from functools import partial

import polars as pl

from eti_panel.engine import contracts
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.files.cells import Cells
from eti_panel.files.names import by_name, folded
from eti_panel.files.read import Kind, read_cells
from eti_panel.files.series import without
from eti_panel.files.years import YEAR_NAMES, periods_of
from eti_panel.hints import nearest, quoted
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions
from eti_panel.options.tax import TaxOptions
from eti_panel.registers.wide import Spread
from eti_panel.tax.ceilings import with_ceilings

COLUMNS: dict[str, Kind] = {
    "lower": "number",
    "upper": "number",
    "rate": "rate",
    "rate_end": "rate",
    "lump_sum": "number",
    "name": "text",
}
HEADINGS = {
    YEAR: YEAR_NAMES,
    "lower": ("from", "over", "above", "threshold", "lower limit", "lower bound", "income from", "fra", "von", "ab"),
    "upper": (
        "to",
        "up to",
        "not over",
        "but not over",
        "ceiling",
        "upper limit",
        "upper bound",
        "income to",
        "til",
        "bis",
    ),
    "rate": ("tax rate", "marginal rate", "marginal tax rate", "sats", "satz"),
}
"""What else a column may be called. A unit may follow, as in `From (EUR)` or `Rate, %`."""
LANDMARKS = (*HEADINGS, *(word for words in HEADINGS.values() for word in words))
_UNIT = r"(\s*\(.*\)|\s*\[.*\]|,.*|\s*(in )?(%|pct\.?|per ?cent))?"
_PERCENT = re.compile(r"%|pct|per ?cent", re.IGNORECASE)
_ONWARDS = (
    r"(?:(?:and|or|&) )?(?:above|over|up|upwards?|more|higher|beyond)|\+|(?:og|och|eller) (?:der|där)?(?:over|över)"
    r"|(?:und|oder) mehr|et plus|en meer"
)
_NO_END = rf"(?i)^(?:{_ONWARDS}|no (?:upper )?limit|unlimited|none|max|inf(?:inity)?|∞|[-\u2013\u2014.…]+)$"
_RANGE = r"(?i)^(?P<lower>\D*\d[^-\u2013]*?) ?(?:-|\u2013|\bto\b) ?(?P<upper>\D*\d.*)$"
_UP_TO = r"(?i)^(?:up to|under|below) (?P<upper>\D*\d.*)$"


def read_schedule(
    source: Source, options: ReaderOptions, by: tuple[str, ...], label: str
) -> tuple[pl.DataFrame, list[str]]:
    """One row for each bracket, and the warnings.

    The columns are `year`, `by`, `lower` and `rate` and, where the file has them, `lump_sum`, `rate_end` and `name`.
    """
    warnings: list[str] = []
    optional = {name: kind for name, kind in COLUMNS.items() if name not in map(folded, by)}
    columns: dict[str, Kind] = {YEAR: "integer", **dict.fromkeys(by, "any"), "rate": optional.pop("rate", "rate")}
    tidy = partial(_tidy, options, by, warnings)
    frame = read_cells(source, options, (*LANDMARKS, *by), tidy, columns, optional, warnings)
    numbers = [name for name, kind in COLUMNS.items() if name in frame and name not in by and kind != "text"]
    frame = frame.cast({YEAR: pl.Int64, **dict.fromkeys(numbers, pl.Float64)})
    if "name" in optional and "name" in frame:
        frame = frame.cast({"name": pl.String})
    keys = [YEAR, *by]
    if "lower" not in frame and "upper" not in frame:
        frame = frame.with_columns(lower=0.0)
    if "upper" in numbers:
        frame = with_ceilings(frame, keys, label, warnings)
    contracts.enforce("schedule", frame, label)
    return frame, list(dict.fromkeys(warnings))


def headed(cells: Cells, by: tuple[str, ...] = ()) -> dict[str, str]:
    """The column that plays each part of `HEADINGS`, where exactly one does."""
    found = {}
    for part, words in HEADINGS.items():
        names = cells.find(part) or cells.find(f"({'|'.join([part, *words])}){_UNIT}")
        if len(names := [name for name in names if folded(name) not in map(folded, by)]) == 1:
            found[part] = names[0]
    return found


def _tidy(options: ReaderOptions, by: tuple[str, ...], warnings: list[str], cells: Cells) -> Cells:
    label, headings = cells.file.label, headed(cells, by)
    wide = by_name(options.wide) if isinstance(options, TaxOptions) else {}
    headings = {part: name for part, name in headings.items() if part not in wide}
    for part, name in headings.items():
        cells = cells.renamed(name, part)
    cells = cells.without_notes(by).filled_down([YEAR, *by])
    if wide:
        spread = Spread.of(cells.names, wide, label)
        cells = cells.stacked(YEAR, {str(year): columns for year, columns in spread.years.items()})
        warnings += spread.warnings
    elif YEAR not in cells and not cells.file.year and len(periods_of(cells.names)) > 1:
        stem = "lower" if "rate" in cells else "rate"
        raise DataError(f'{label} has its years across the columns. Set wide = {{ {stem} = "{{year}}" }}.')
    if "lower" in cells:
        cells = _with_plain_limits(cells)
    if "upper" in cells:
        cells = cells.rewritten("upper", _NO_END).recomputed("upper", lambda end: without(end, end == math.inf))
    if _PERCENT.search(headings.get("rate", "")) and "rate" not in by_name(options.types):
        cells = _in_percent(cells, headings["rate"])
    unused = [name for name in cells.names if folded(name) not in (YEAR, *COLUMNS, *map(folded, by))]
    unused = [name for name in unused if cells.text(name).count()]
    keys = [name for name in (YEAR, *by) if name in cells]
    _check_one_law_a_year(cells, keys)
    if (
        "lower" not in cells
        and "upper" not in cells
        and "rate" in cells
        and len(keys) + bool(cells.file.year) > len(by)
    ):
        _check_flat(cells, keys, unused)
    if unused:
        flat = "" if "lower" in cells else " It has no `lower`, so its first rate applies from an income of 0."
        warnings.append(
            f"The schedule {label} does not use its column{'s' if unused[1:] else ''} {quoted(unused)}.{flat} Name a "
            "group's column in `by`, or map a column to `lower`, `upper` or `lump_sum` with `rename`."
        )
    return cells


def _with_plain_limits(cells: Cells) -> Cells:
    """`lower` may read `over 50,000`, `50,000 and above`, or hold both ends of its bracket."""
    text = cells.text("lower")
    upper = text.str.extract(_UP_TO).fill_null(text.str.extract(_RANGE, 2))
    if "upper" not in cells and upper.count():
        cells = cells.with_column("upper", upper).rewritten("lower", _UP_TO, "0").rewritten("lower", _RANGE, "${1}")
    cells = cells.rewritten("lower", r"(?i)^(?:over|above|from|more than|>=?|≥) ?(\D*\d)", "${1}")
    return cells.rewritten("lower", rf"(?i)(\d\D*?) ?(?:{_ONWARDS})$", "${1}")


def _in_percent(cells: Cells, heading: str) -> Cells:
    """A spreadsheet shows 0.12 as 12%, under the same heading that others type 12 or 0.7 under."""
    text = cells.text("rate")
    bare = text.filter(~text.str.ends_with("%") & text.str.contains("[1-9]"))
    if bare.len() and not bare.str.contains(r"^\D*[1-9]").any():
        raise DataError(
            f"{cells.file.label}: '{heading}' speaks of percent, but all its rates are below 1. Set types = "
            '{ rate = "percent" } if 0.7 means 0.7%, or "number" if it means 70%.'
        )
    # Through the decimal digits, so that 42.1 is the double 0.421.
    hundredths = cells.recomputed("rate", lambda rate: (rate.cast(pl.String) + "e-2").cast(pl.Float64, strict=False))
    return hundredths.rewritten("rate", r"([0-9])$", "${1}%")


def _check_one_law_a_year(cells: Cells, keys: list[str]) -> None:
    """Brackets from two dates of one year would mix into a law that never held."""
    if YEAR not in keys:
        return
    written = pl.DataFrame({name: cells.text(name) for name in keys})
    periods = periods_of(written[YEAR].drop_nulls().unique())
    years = {text: period.year for text, period in periods.items() if period.within}
    year = pl.col(YEAR).replace_strict(years, default=None, return_dtype=pl.Int64)
    twice = written.select(year.is_not_null() & (pl.col(YEAR).n_unique().over(year, *keys[1:]) > 1)).to_series()
    if years and twice.any():
        raise DataError(
            f"{cells.place(twice)}: the schedule has several dates in {years[written[YEAR].filter(twice)[0]]}. "
            "Incomes are yearly, so give one set of brackets for each year."
        )


def _check_flat(cells: Cells, keys: list[str], unused: list[str]) -> None:
    """A table without `lower` is a flat rate, unless it looks as if `lower` had another name."""
    hint = nearest("lower", unused)
    rows = pl.DataFrame({"": pl.repeat(0, cells.lines.len(), eager=True), **{name: cells.text(name) for name in keys}})
    if hint or rows.is_duplicated().any():
        raise DataError(
            f"{cells.file.label} has no column 'lower'.{hint} Map another name to it with `rename`. A flat rate needs "
            "none, but has one row for each year and group: name the groups' columns in `by`."
            + (f" Its other columns are {quoted(unused)}." if unused else "")
        )
