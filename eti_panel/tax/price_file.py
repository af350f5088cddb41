"""From a price index as people download it to one level for each year."""

import re
from functools import partial
from statistics import fmean

import polars as pl

from eti_panel.engine import contracts
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.files.cells import Cells
from eti_panel.files.dates import MONTHS
from eti_panel.files.formats.header import YEARS_ACROSS
from eti_panel.files.names import by_name, folded
from eti_panel.files.read import Kind, read_cells
from eti_panel.files.years import YEAR_NAMES, periods_of
from eti_panel.hints import quoted
from eti_panel.options.base import Source
from eti_panel.options.tax import PricesOptions
from eti_panel.registers.wide import Spread
from eti_panel.tax.price_doubts import level_warnings

_INDEX, _PART = "index", "part of the year"
_TIMES = (*YEAR_NAMES, "observation_date", "date", "time_period", "time", "tid", "period")
_LEVELS = (_INDEX, "obs_value", "value", "indhold", "cpi", "hicp", "annual", "annual average", "avg")
LANDMARKS = (*_TIMES, *_LEVELS, YEARS_ACROSS)
_PARTS = "month|quarter|period|måned|kvartal|monat"
_WHOLE_YEAR = "(?i)^(m13|annual.*|year|avg|average)$"
_A_YEAR = {12: "months", 4: "quarters"}
_FLAGGED = r"^([-\d.,' ]*\d) ?(?:[a-z]{1,3}|\([a-zA-Z]{1,3}\)|\*+)$|^(?::.*|\.{2,}|…|-)$"
"""Eurostat writes `84.2 p` for a provisional value, and `:` for none."""
_NUMBER = r"^-?[\d.,' ]*\d([eE][-+]?\d+)? ?\D{0,4}$"
_CHANGE = re.compile("inflation|growth|change|rch_|_pc[h1]$|totlzg", re.IGNORECASE)


def read_index(source: Source, options: PricesOptions) -> tuple[dict[int, float], list[str]]:
    """The level of each year, and the warnings."""
    label, warnings = " ".join(["The price index", *source.patterns]), list[str]()
    titles: list[str] = []
    columns: dict[str, Kind] = {YEAR: "integer", _INDEX: "scale"}
    tidy = partial(_tidy, options, titles, warnings)
    frame = read_cells(source, options, LANDMARKS, tidy, columns, {_PART: "text"}, warnings)
    frame = frame.cast({YEAR: pl.Int64, _INDEX: pl.Float64, _PART: pl.String})
    # A year that is not published yet is missed only by a study that needs it.
    frame = frame.drop_nulls(_INDEX) if frame[_INDEX].count() else frame
    if (frame[_INDEX] <= 0).any():
        raise DataError(
            f"{label}: 'index' must be a positive price level in every row. If the table holds inflation, chain it "
            "into levels first: 100, then 102.3 after 2.3%."
        )
    contracts.enforce("prices", frame, label)
    index = _yearly(frame, label, warnings)
    said = any(_CHANGE.search(title) and "index" not in title.lower() for title in titles)
    return index, list(dict.fromkeys(warnings)) + level_warnings(index, label, said)


def _tidy(options: PricesOptions, titles: list[str], warnings: list[str], cells: Cells) -> Cells:
    """Names the columns `year` and `index`, and adds the part of the year. `titles` get what the series is called."""
    cells = cells.without_notes()
    if (across := _across(cells, options, warnings)) is not None:
        cells = cells.stacked(YEAR, {period: {_INDEX: name} for period, name in across.items()})
    elif time := _time(cells):
        cells = cells.renamed(time, YEAR).filled_down([YEAR])
    if _INDEX not in cells:
        cells = _with_levels(cells, titles)
    if _INDEX not in cells:
        return cells
    cells = cells.rewritten(_INDEX, _FLAGGED, "${1}")
    cells = _with_parts(cells.where(cells.text(_INDEX).is_not_null()))
    others = {name: cells.text(name) for name in cells.names if folded(name) not in (YEAR, _INDEX, _PART)}
    titles += [text[0] for text in others.values() if text.n_unique() == 1 and text[0]]
    if YEAR in cells:
        _check_one_series(cells, others)
    return cells


def _across(cells: Cells, options: PricesOptions, warnings: list[str]) -> dict[str, str] | None:
    """Each period and its column, where they run across the table."""
    if not options.wide and (_INDEX in cells or YEAR in cells):
        return None
    pattern = by_name(options.wide).get(_INDEX) if options.wide else "{year}"
    if pattern is None:
        raise DataError('[prices]: `wide` gives the columns of the index, as in wide = { index = "{year}" }.')
    expression = re.escape(folded(pattern)).replace(r"\{year\}", "(.+)")
    columns = {match[1]: name for name in cells.names if (match := re.fullmatch(expression, folded(name)))}
    if len(periods := periods_of(columns)) > 1 and (not options.wide or any(p.within for p in periods.values())):
        return {period: columns[period] for period in periods}
    if not options.wide:
        return None
    spread = Spread.of(cells.names, {_INDEX: pattern}, cells.file.label)
    warnings += spread.warnings
    return {str(year): yearly[_INDEX] for year, yearly in spread.years.items()}


def _time(cells: Cells) -> str | None:
    if YEAR in cells:
        return YEAR
    named = [name for name in _TIMES if name in cells]
    for name in (*named, *([] if cells.file.year else cells.names)):
        text = cells.text(name).drop_nulls().unique()
        years = [period.year for period in periods_of(text).values()]
        if len(years) == len(text) > (name not in named) and all(1800 <= year < 2200 for year in years):
            return name
    return next(iter(named), None)


def _with_levels(cells: Cells, titles: list[str]) -> Cells:
    """A column with a usual name, or twelve months side by side, or the only column of numbers that vary."""
    found = [name for name in _LEVELS if name in cells][:1]
    months = {MONTHS[folded(name)[:3]]: name for name in reversed(cells.names) if folded(name)[:3] in MONTHS}
    if not found and len(months) == 12:
        return cells.stacked("month", {str(month): {_INDEX: name} for month, name in months.items()})
    if not found:
        times = cells.find(f"{YEAR}|{_PARTS}")
        texts = {name: cells.text(name).drop_nulls() for name in cells.names if name not in times}
        numeric = {name: text for name, text in texts.items() if 2 * text.str.contains(_NUMBER).sum() > len(text)}
        found = [name for name, text in numeric.items() if text.n_unique() > 1] or list(numeric)
    if len(found) > 1:
        raise DataError(
            f"{cells.file.label} has no column 'index', and several that could be it: {quoted(found)}. Choose one, as "
            f'in rename = {{ "{found[0]}" = "index" }}.'
        )
    titles += found
    return cells.renamed(found[0], _INDEX) if found else cells


def _with_parts(cells: Cells) -> Cells:
    """The month, quarter or date of each row, as it is written; null for a whole year."""
    parts = pl.repeat(None, cells.lines.len(), dtype=pl.String, eager=True)
    if YEAR in cells:
        written = cells.text(YEAR)
        years = {text: str(period.year) for text, period in periods_of(written.drop_nulls()).items() if period.within}
        if years:
            parts = written.zip_with(written.is_in(list(years)).fill_null(False), parts)
            cells = cells.with_column(YEAR, written.replace(years))
    if not parts.count() and (named := cells.find(_PARTS)):
        written = cells.text(named[0])
        parts = parts.zip_with(written.str.contains(_WHOLE_YEAR).fill_null(True), written)
    return cells.with_column(_PART, parts)


def _check_one_series(cells: Cells, others: dict[str, pl.Series]) -> None:
    keys = pl.DataFrame([cells.text(YEAR), cells.text(_PART)])
    if not keys.is_duplicated().any():
        return
    telling = [name for name, text in others.items() if keys.with_columns(text.alias("")).n_unique() > keys.n_unique()]
    if telling:
        raise DataError(
            f"{cells.file.label} holds several series, which differ in {quoted(telling)}. Keep the rows of one."
        )


def _yearly(frame: pl.DataFrame, label: str, warnings: list[str]) -> dict[int, float]:
    """A year's own value where the table has one, and otherwise the mean of all its months or quarters."""
    if (twice := frame.select(YEAR, _PART).is_duplicated()).any():
        raise DataError(f"{label} has the year {frame[YEAR].filter(twice)[0]} twice.")
    index: dict[int, float] = dict(frame.filter(pl.col(_PART).is_null()).select(YEAR, _INDEX).rows())
    parts = frame.drop_nulls(_PART).group_by(YEAR).agg(_INDEX).sort(YEAR)
    levels: dict[int, list[float]] = {year: values for year, values in parts.rows() if year not in index}
    most = max(map(len, levels.values()), default=1)
    if index and most not in _A_YEAR and frame[_PART].count() > len(levels):
        # The months of the running year, after years that have their own value.
        return index
    if most != 1 and most not in _A_YEAR:
        year = max(levels, key=lambda year: len(levels[year]))
        raise DataError(f"{label} has {most} values for {year}. It needs one a year, four quarters or twelve months.")
    if most > 1:
        short = [str(year) for year, values in levels.items() if len(values) < most]
        left = f" {', '.join(short)} {'lack' if short[1:] else 'lacks'} some, and cannot be used." if short else ""
        warnings.append(f"{label} is by {_A_YEAR[most]}, so each year takes the average of its {most} values.{left}")
    return index | {year: fmean(values) for year, values in levels.items() if len(values) == most}
