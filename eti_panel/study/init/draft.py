"""Write the study file. It holds names, labels and types, and never a person's value."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from eti_panel.errors import DataError, StudyError
from eti_panel.study.init.law import Index, Layer, as_index, as_layer, price_tables, sheet_of, tax_tables
from eti_panel.study.init.people import link_table, register_table, years_of
from eti_panel.study.init.survey import survey
from eti_panel.study.init.table import Table
from eti_panel.study.init.text import GUESS, comment, one_or_list, setting
from eti_panel.study.init.text import table as written

_BIN_STARTS = r"(.*[ _])?lower([ _].*)?|from|income[ _]from|bin[ _](start|left|min)"
_BIN_COUNTS = (
    r"counts?|n|freq(uency)?|(n(umber|um|o)?[ _](of[ _])?)?(persons|people|taxpayers|returns|filers)|number|antall?"
)
_DESIGNS = ((3, 2), (2, 2), (1, 2), (1, 1))
"""Spans and lags, from the usual ones to those that need the fewest years."""
_NO_SCHEDULE = "Left out until there is a [[tax]]."


def init_study(files: Sequence[str], out: Path) -> Path:
    if out.exists():
        raise StudyError(f"{out} exists already. Move it, or choose another name with --out.")
    out.parent.mkdir(parents=True, exist_ok=True)
    folder = out.resolve().parent
    text = "\n".join(_lines(survey(files, folder), folder, out.name)) + "\n"
    with out.open("x", encoding="utf-8") as file:
        file.write(text)
    return out


def _lines(tables: list[Table], folder: Path, name: str) -> Iterator[str]:
    bins = [table for table in tables if _holds_bins(table)]
    layers: list[Layer] = []
    indexes: list[Index] = []
    others: list[Table] = []
    for table in (table for table in tables if not _holds_bins(table)):
        layer, index = as_layer(table), as_index(table, folder)
        # Years side by side, with small numbers below them, may be either.
        if layer and not (index and not index.left_out and "wide" in layer.keys):
            layers.append(layer)
        elif index:
            indexes.append(index)
        else:
            others.append(table)
    people = [table for table in others if table.samples]
    if not (people or bins):
        unread = [table.unread for table in others if table.unread]
        raise DataError(unread[0] if unread else "None of the files looks like a register or a table of bins.")
    yield from comment(f"Written by eti-panel init from the first rows of each file. Check each line marked '{GUESS}'")
    yield from comment(f"and each table that is left out. Then run: eti-panel validate {name}")
    register = max(people, key=_likeness, default=None)
    if register and bins and not (register.named_ids or register.named_income):
        register = None
    columns = {}
    if register:
        yield from register_table(register)
        columns = dict(register.samples)
        for table in (table for table in people if table is not register):
            lines, linked = link_table(table, register)
            columns = table.samples | columns if linked else columns
            yield from lines
        yield from ("", "[columns]", '# age = "year - birth_year"  # SQL expressions, in order')
    lines, taxed, region = tax_tables(layers, columns or bins[0].samples, folder)
    yield from lines
    if register or indexes:
        yield from price_tables(indexes)
    if register:
        yield from _panel(years_of(register), taxed, region)
        yield from written(_bunching("top_kink", True), "For the bunching at a kink:")
    for number, table in enumerate(bins, 1):
        yield from _bins(table, f"bins{number}" if bins[1:] else "bins", taxed, alone=not register)
    for table in others:
        if not (register and table.samples):
            yield from written([], f"Left out: {table.title}. {table.unread or 'Its part in the study is unclear.'}")


def _likeness(table: Table) -> tuple[int, ...]:
    """To a register."""
    dated = bool(table.periods or table.year or table.wide)
    return bool(table.named_ids) + bool(table.named_income) + dated, bool(table.named_income), dated, table.size


def _holds_bins(table: Table) -> bool:
    return bool(table.find(_BIN_STARTS) and table.find(_BIN_COUNTS)) and not table.named_ids


def _panel(years: set[int] | None, taxed: bool, region: str | None) -> Iterator[str]:
    span, lag = _design(years)
    fewer = f"; {GUESS} from the register's years" if (span, lag) != _DESIGNS[0] else ""
    panel = ["[panel]", setting("span", span, f"years between the base year and the end year{fewer}")]
    panel += [setting("lags", [lag], f"builds the instrument lag{lag}")] if lag else []
    panel += ['# where = "age between 25 and 62"', "# min_income = 10000"]
    alone = (
        "Left out, since no two years of the register make a pair." if years and not _bases(years, span, 0) else None
    )
    left_out = alone if taxed else _NO_SCHEDULE
    yield from written(panel, left_out)
    if not lag:
        left_out = (
            f"Left out: it needs `lags = [2]` in [panel], and so more years than the register's {len(years or ())}."
        )
    lag = lag or 2
    iv = [
        "[[iv]]",
        'name = "lagged"',
        setting("instrument", f"lag{lag}", "from an earlier income, which a good or bad base year does not move"),
        'income_control = "spline"',
        setting("income_control_lag", lag, "keep this at the instrument's lag"),
        "# income_trends = true  # if high and low incomes grow apart at a pace that changes over the years",
        "# placebo_reforms = true  # shows how far the model misses on reforms that did not happen; slower",
        setting("cluster", [region], "the law differs between these groups, and each may have shocks of its own")
        if region
        else '# cluster = ["region"]  # if rates differ mainly between regions or other groups, cluster on those',
    ]
    yield from written(iv, left_out)


def _design(years: set[int] | None) -> tuple[int, int]:
    """A span and a lag that leave two base years, or else one. The lag is 0 where none is possible."""
    if not years:
        return _DESIGNS[0]
    for least in (2, 1):
        for span, lag in _DESIGNS:
            if _bases(years, span, lag) >= least:
                return span, lag
    return next((span for span in (1, 2, 3, 4, 5) if _bases(years, span, 0)), 1), 0


def _bases(years: set[int], span: int, lag: int) -> int:
    return sum(year + span in years and year - lag in years for year in years)


def _bunching(name: str, by_bracket: bool) -> list[str]:
    kink = ["# kink = 50000  # not found: give the threshold", "# rates = [0.42, 0.52]  # below and above it"]
    bracket = [f"bracket = -1  # {GUESS}: the schedule's last threshold; or kink = 50000 with rates = [0.42, 0.52]"]
    method = 'method = "likelihood"  # allows for people who miss the kink'
    return ["[[bunching]]", setting("name", name), method, *(bracket if by_bracket else kink)]


def _bins(table: Table, name: str, taxed: bool, alone: bool) -> list[str]:
    found = {"lower": _BIN_STARTS, "count": _BIN_COUNTS, **({"year": re.escape(table.year)} if table.year else {})}
    rename = {table.find(pattern)[0]: part for part, pattern in found.items() if not table.find(part)}
    by_bracket = taxed and bool(table.year or table.periods)
    lines = _bunching(name, by_bracket)
    lines += [setting("counts", one_or_list(table.patterns), f"{GUESS}: a table of bins"), *sheet_of(table)]
    lines += [setting("rename", rename, GUESS)] if rename else []
    lines += comment(f"Columns: {', '.join(table.samples)}. Rows that differ in a group add up, unless `by` names it.")
    return written(lines, None if by_bracket or alone else "Left out until it has a `kink` and `rates`.")
