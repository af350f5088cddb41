"""One chart on one pair of axes, drawn from a released table alone."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from eti_panel.estimators.arrays import Floats
from eti_panel.findings import Chart, Mark
from eti_panel.report.formats import one_line
from eti_panel.report.words import COLORS

INK = "#333a42"
_BARS, _SHADE = "#8db4d8", "#f3ead3"
_HISTOGRAM = 30
"""So many points around a vertical line are a histogram, whose spike leaves both upper corners free."""
_SIGNS = {"points": "\N{BULLET}", "line": "\N{EM DASH}", "steps": "\N{EM DASH}"}


def draw(axes: Axes, chart: Chart, table: pl.DataFrame, statements: Sequence[str], wide: bool) -> None:
    table = table.filter(pl.col(chart.x).is_not_null())
    table = table.sort(chart.x) if table[chart.x].dtype.is_numeric() else table
    x = _x_axis(axes, table[chart.x], wide)
    series = [mark for mark in chart.marks if not mark.y_high]
    colors = []
    for number, mark in enumerate(chart.marks):
        # A band takes the color of the mark that follows it, or else of the last. Around points it is a bar each.
        following = sum(not other.y_high for other in chart.marks[:number])
        place = max(min(following, len(series) - 1), 0)
        colors.append(COLORS[place % len(COLORS)])
        _mark(axes, mark, x, table, colors[-1], bool(series) and series[place].kind == "points")
    if chart.fitted and len(x):
        ends = x[[0, -1]]
        axes.plot(ends, chart.fitted.intercept + chart.fitted.slope * ends, color=COLORS[1], linewidth=1.1, zorder=1.8)
    if chart.shaded:
        axes.axvspan(*chart.shaded, color=_SHADE, linewidth=0, zorder=0, label=one_line(chart.shaded_label))
    for number, rule in enumerate(chart.rules):
        words = "" if number else one_line(chart.rules_label)
        axes.axvline(rule, color=INK, linewidth=0.7, linestyle=(0, (4, 3)), zorder=1.5, label=words)
    for level in chart.levels:
        axes.axhline(level, color=INK, linewidth=0.6, zorder=1.5)
    number_axis(axes.yaxis, 5)
    axes.grid(True, axis="y")
    axes.set_title(one_line(chart.title))
    label(axes, chart.x_label, chart.y_label)
    if statements and table.height:
        words = "\n".join(statements)
        stated = axes.text(0.015, 0.985, words, transform=axes.transAxes, va="top", fontsize=8, linespacing=1.4)
        if chart.rules and table.height <= _HISTOGRAM:
            # An early reform's dashed line would run through the digits.
            stated.set_bbox({"facecolor": "white", "linewidth": 0, "pad": 1})
    if wide and chart.rules and table.height > _HISTOGRAM:
        _name_marks(axes, chart, colors)
    else:
        _legend(axes, chart, len(statements), wide)


def _x_axis(axes: Axes, values: pl.Series, wide: bool) -> Floats:
    if values.dtype.is_numeric():
        x = values.cast(pl.Float64).to_numpy()
        axes.update_datalim(np.column_stack([x, x]), updatey=False)
        number_axis(axes.xaxis, 8 if wide else 5, whole=values.dtype.is_integer(), plain="year" in values.name)
        return x
    x = np.arange(len(values), dtype=float)
    letters = max((90 if wide else 40) // max(len(values), 1), 4)
    names = [textwrap.fill(one_line(str(name)), letters, max_lines=2, placeholder="…") for name in values]
    axes.set_xticks(x, names, fontsize=7)
    axes.set_xlim(-0.6, len(values) - 0.4)
    return x


def _name_marks(axes: Axes, chart: Chart, colors: Sequence[str]) -> None:
    """In words of their color. A study may have a histogram for each year, and a legend is a third of drawing one."""
    marks = [(mark, color) for mark, color in zip(chart.marks, colors, strict=True) if mark.label]
    lines = [(f"{_SIGNS.get(mark.kind, '')} {mark.label}".strip(), color) for mark, color in marks if len(marks) > 1]
    explained = {"Shaded": chart.shaded and chart.shaded_label, "Dashed": chart.rules_label}
    lines += [(f"{how}: {what[0].lower()}{what[1:]}", INK) for how, what in explained.items() if what]
    for place, (words, color) in enumerate(lines):
        top = 0.985 - 0.065 * place
        axes.text(1, top, one_line(words), transform=axes.transAxes, ha="right", va="top", fontsize=8, color=color)
    _make_room(axes, 0.06)


def _legend(axes: Axes, chart: Chart, statements: int, wide: bool) -> None:
    """To the right of the statements, over room that is kept free of data."""
    handles, names = axes.get_legend_handles_labels()
    lines = statements
    if len(names) > 1 or (chart.shaded and chart.shaded_label):
        columns = min(len(names), (2 if wide else 1) * (1 if statements else 2))
        spacing = {"borderaxespad": 0, "handlelength": 1.3, "handletextpad": 0.5, "columnspacing": 1}
        axes.legend(handles, names, loc="upper right", ncols=columns, **spacing)
        lines = max(lines, math.ceil(len(names) / columns))
    if lines:
        _make_room(axes, 0.03 + 0.1 * lines)


def _make_room(axes: Axes, share: float) -> None:
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + share * (high - low))


def _mark(axes: Axes, mark: Mark, x: Floats, table: pl.DataFrame, color: str, discrete: bool) -> None:
    y, words = _numbers(table, mark.y), one_line(mark.label)
    if not len(x):
        return
    if mark.kind == "bars":
        # One outline for all the bars: a patch for each is ten times slower.
        half = (np.diff(x).min() if len(x) > 1 else 1) * (0.4 if len(x) <= 30 else 0.5)
        corners = np.column_stack([x - half, x - half, x + half, x + half]).ravel()
        heights = np.outer(np.nan_to_num(y), [0, 1, 1, 0]).ravel()
        axes.fill(corners, heights, color=_BARS, linewidth=0, label=words)[0].sticky_edges.y.append(0)
    elif mark.y_high:
        high = _numbers(table, mark.y_high)
        if discrete or mark.kind == "errors":
            axes.vlines(x, y, high, color=color, alpha=0.4, linewidth=1.6, label=words)
        else:
            axes.fill_between(x, y, high, color=color, alpha=0.18, linewidth=0, label=words)
    elif mark.kind == "points":
        # A thin line through the many points of a histogram keeps its spike in one piece.
        joined = len(x) > 20 and np.allclose(np.diff(x), x[1] - x[0])
        size = 3.8 if len(x) <= 40 else 2.6
        axes.plot(x, y, "o-" if joined else "o", color=color, markersize=size, linewidth=0.6, label=words)
    else:
        style = "steps-mid" if mark.kind == "steps" else "default"
        axes.plot(x, y, color=color, linewidth=1.3, drawstyle=style, label=words)


def label(axes: Axes, x: str, y: str) -> None:
    # At fixed places, which spares measuring every tick label.
    width, height = np.array(axes.bbox.size) / axes.figure.dpi
    axes.set_xlabel(one_line(x))
    axes.xaxis.set_label_coords(0.5, -0.27 / height)
    axes.set_ylabel(one_line(y), fontsize=min(8.5, 145 * height / max(len(y), 1)))
    axes.yaxis.set_label_coords(-0.55 / width, 0.5)


def number_axis(axis: Any, ticks: int, whole: bool = False, plain: bool = False) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}" if plain else _tick(value)))


def _tick(value: float) -> str:
    text = f"{value / 1e6:g}M" if abs(value) >= 1e6 else f"{round(value, 12) + 0:,g}"
    return text.replace("-", "\N{MINUS SIGN}")


def _numbers(table: pl.DataFrame, column: str) -> Floats:
    return table[column].cast(pl.Float64).to_numpy()
