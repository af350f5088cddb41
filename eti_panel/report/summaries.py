"""What the tables of estimates, flows and statistics say, whatever their format."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import polars as pl

from eti_panel.findings import CURVE
from eti_panel.methods.dispatch import options_of
from eti_panel.report.formats import BLANK, Grid, cell, fixed
from eti_panel.report.reported import Reported, Step, group_words, term_words
from eti_panel.report.words import METHODS, heading

_LONGEST_LIST = 80
_Estimate = TypeVar("_Estimate", bound=Reported)


def by_name(estimates: Sequence[_Estimate]) -> dict[str, list[_Estimate]]:
    analyses: dict[str, list[_Estimate]] = {}
    for estimate in estimates:
        analyses.setdefault(estimate.name, []).append(estimate)
    return analyses


def host(estimates: Sequence[_Estimate]) -> _Estimate | None:
    """The one estimate of several that has a figure, which is then of them all, as a specification curve is."""
    charted = [estimate for estimate in estimates if estimate._display.charts]
    estimated = sum(estimate.elasticity is not None for estimate in estimates)
    return charted[0] if len(charted) == 1 < estimated else None


def main_grids(estimates: Sequence[Reported], methods: bool = True) -> list[Grid]:
    """The table of the estimates; where there are only summary statistics, theirs."""
    if estimates and all(estimate.table_only for estimate in estimates):
        return list(map(statistics, by_name(estimates).values()))
    return [overview(estimates, methods=methods)]


def overview(estimates: Sequence[Reported], kind: str | None = None, methods: bool = True) -> Grid:
    """All estimates, or those of one kind with its main fields."""
    rows = [estimate for estimate in estimates if kind in (None, estimate.kind) and not estimate.table_only]
    labels = {"Analysis": [row.name for row in rows]}
    if any(row.group for row in rows):
        labels["Group"] = list(map(group_words, rows))
    if kind is None and methods:
        labels["Method"] = list(map(method, rows))
    elif kind is None:
        labels["Analysis"] = [row.name + f" ({method(row)})" * (method(row) != METHODS[row.kind]) for row in rows]
    digits = decimals([row.se for row in rows])
    columns = labels | {
        "Elasticity": ["withheld" if row.withheld else fixed(row.elasticity, digits) for row in rows],
        "Std. error": [fixed(row.se, digits) for row in rows],
        "95% interval": [interval(row.ci, digits) for row in rows],
        "N": [cell(row.n) for row in rows],
    }
    for name in options_of(kind).headlines if kind else ():
        if any(row.fields.get(name) is not None for row in rows):
            columns[heading(name)] = [cell(row.fields.get(name)) for row in rows]
    return Grid(list(columns), list(zip(*columns.values(), strict=True)), len(labels))


def method(estimate: Reported) -> str:
    """Least squares and a reduced form are `[[iv]]` tables too, and must not pass for IV."""
    stated: str = estimate.regression.get("rows", {}).get("Method", "2SLS")
    return METHODS[estimate.kind] if stated == "2SLS" else stated


def decimals(errors: Sequence[float | None]) -> int:
    """Three, or enough for two digits of the smallest standard error."""
    smallest = min(filter(None, errors), default=1.0)
    return min(max(3, 1 - math.floor(math.log10(smallest))), 5)


def interval(ends: Sequence[float] | None, digits: int) -> str:
    return f"[{fixed(ends[0], digits)}, {fixed(ends[1], digits)}]" if ends else BLANK


def statistics(estimates: Sequence[Reported]) -> Grid:
    """An analysis that is only a table: a block of rows for each group."""
    shown = [estimate for estimate in estimates if estimate.fields.get("rows")]
    first, *names = shown[0].fields["rows"][0] if shown else ["variable"]
    grouped = any(estimate.group for estimate in shown)
    rows: list[list[str]] = []
    breaks = []
    for estimate in shown:
        breaks.append(len(rows))
        for place, row in enumerate(estimate.fields["rows"]):
            group = ["" if place else group_words(estimate)] * grouped
            rows.append([*group, term_words(str(row[first]), estimate.labels, {}), *_alike(row, names)])
    lost = any(estimate.withheld or any(estimate._display.blank_rows.values()) for estimate in estimates)
    return Grid(
        [*["Group"] * grouped, heading(first), *map(heading, names)],
        rows,
        1 + grouped,
        breaks=breaks[1:],
        notes=["Disclosure control left out groups or blanked rows."] * lost,
    )


def _alike(row: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    """The statistics of one variable have the same decimals."""
    size = max((abs(row[name]) for name in names if isinstance(row[name], float)), default=0)
    digits = min(max(3 - math.floor(math.log10(size or 1)), 0), 3 if size >= 0.01 or not size else 8)
    return [f"{row[name]:z,.{digits}f}" if isinstance(row[name], float) else cell(row[name]) for name in names]


def flow(steps: Sequence[Step]) -> Grid:
    rows, before = [], None
    for step in steps:
        lost = "" if before is None or step["rows"] is None or step["rows"] > before else cell(before - step["rows"])
        rows.append((step["step"], cell(step["rows"]), lost))
        before = step["rows"]
    return Grid(("Step", "Rows left", "Lost"), rows)


def of_frame(frame: pl.DataFrame, verbatim: int = 0) -> Grid:
    """The first `verbatim` columns are the user's own."""
    columns = [
        [BLANK if value is None else str(value) for value in column]
        if place < verbatim or column.name.endswith("year")
        else _aligned(column)
        for place, column in enumerate(frame.iter_columns())
    ]
    numeric = (place for place, kind in enumerate(frame.dtypes) if place >= verbatim and kind.is_numeric())
    header = [name if place < verbatim else heading(name) for place, name in enumerate(frame.columns)]
    return Grid(header, list(zip(*columns, strict=True)), next(numeric, frame.width))


def _aligned(column: pl.Series) -> list[str]:
    """The same decimals down a column, unless its numbers differ in size too much for that."""
    values = column.to_list()
    sizes = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value) and value]
    if not sizes or max(sizes) < 1e-3 or max(sizes) > 1e4 * min(sizes) or all(size.is_integer() for size in sizes):
        return list(map(cell, values))
    digits = max(0, 3 - math.floor(math.log10(max(sizes))), 1 - math.floor(math.log10(min(sizes))))
    return [BLANK if value is None else f"{value:,.{digits}f}" for value in values]


def warnings(estimates: Sequence[Reported], about_data: Sequence[str] = ()) -> list[tuple[str, str]]:
    """What each warning is about, and its text. One that several groups of an analysis share is given once.

    A grid's points share a warning if its first sentence differs only in numbers. The first point's text is given.
    """
    found = [("", text) for text in about_data]
    for name, analysis in by_name(estimates).items():
        is_grid = any(CURVE in estimate.tables for estimate in analysis)
        alike: dict[str, list[tuple[str, str]]] = {}
        for estimate in analysis:
            for text in dict.fromkeys(estimate.warnings):
                gist = re.sub(r"p [<=] |[\d.]", "", text.partition(". ")[0]) if is_grid else text
                alike.setdefault(gist, []).append((group_words(estimate), text))
        for groups, texts in (zip(*shared, strict=True) for shared in alike.values()):
            which, differ = "; ".join(groups), len(set(texts)) > 1
            if differ or (len(groups) > 1 and len(which) > _LONGEST_LIST):
                which = f"{len(groups)} of its {len(analysis)} estimates" + f", as at {groups[0]}" * differ
            found.append((f"{name} ({which})" if which else name, texts[0]))
    return found
