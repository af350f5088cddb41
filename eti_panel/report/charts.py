"""One chart on one pair of axes, drawn from a released table alone."""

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


def draw(axes: Axes, chart: Chart, table: pl.DataFrame, statements: Sequence[str], wide: bool) -> None:
    table = table.filter(pl.col(chart.x).is_not_null())
    table = table.sort(chart.x) if table[chart.x].dtype.is_numeric() else table
    x = _x_axis(axes, table[chart.x], wide)
    series = [mark for mark in chart.marks if not mark.y_high]
    for number, mark in enumerate(chart.marks):
        # A band takes the color of the mark that follows it, or else of the last. Around points it is a bar each.
        following = sum(not other.y_high for other in chart.marks[:number])
        place = max(min(following, len(series) - 1), 0)
        _mark(axes, mark, x, table, COLORS[place % len(COLORS)], bool(series) and series[place].kind == "points")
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
    _explain(axes, chart, statements if table.height else (), wide)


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


def _explain(axes: Axes, chart: Chart, statements: Sequence[str], wide: bool) -> None:
    """The statements on the left and the legend on the right, over room that is kept free of data.

    A histogram's spike leaves both corners free as it is.
    """
    handles, names = axes.get_legend_handles_labels()
    listed = len(names) > 1 or bool(chart.shaded and chart.shaded_label)
    spike = wide and bool(chart.shaded and chart.rules)
    columns = 1 if spike else min(len(names), (2 if statements else 4) if wide else (1 if statements else 2))
    lines = max(len(statements), -(-len(names) // columns) if listed else 0)
    if statements:
        axes.text(0.015, 0.985, "\n".join(statements), transform=axes.transAxes, va="top", fontsize=8, linespacing=1.4)
    if listed:
        spacing = {"borderaxespad": 0, "handlelength": 1.3, "handletextpad": 0.5, "columnspacing": 1}
        axes.legend(handles, names, loc="upper right", ncols=columns, **spacing)
    if lines:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + (0.06 if spike else 0.03 + 0.1 * lines) * (high - low))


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
