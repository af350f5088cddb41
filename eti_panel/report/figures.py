"""Figures, drawn from released tables alone. Layouts are fixed, so each figure is drawn once for each format."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib.style
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from eti_panel.estimators.arrays import Floats
from eti_panel.findings import Chart, Mark
from eti_panel.report.estimate import Estimate
from eti_panel.report.formats import one_line
from eti_panel.report.summaries import METHODS

_COLORS = ("#1f5f99", "#c8551b", "#2a8566", "#8a5aa5", "#a37c00")
_INK, _FAINT, _BARS = "#333a42", "#e3e6ea", "#8db4d8"
_WIDTH = 7.0
"""In inches: the text width of a journal's page."""
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    # A fixed height spares the search for one.
    "axes.titley": 1.0,
    "axes.edgecolor": _INK,
    "grid.color": _FAINT,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "svg.fonttype": "none",
    "svg.hashsalt": "eti-panel",
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure without pyplot only if it has this."""
        return render(self, "png", dpi=110)


@contextmanager
def _style() -> Iterator[None]:
    """Ours, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def render(figure: Figure, format: Literal["svg", "png"], dpi: int = 200) -> bytes:
    file = io.BytesIO()
    options: dict[str, Any] = {"metadata": {"Date": None}} if format == "svg" else {"pil_kwargs": {"compress_level": 3}}
    with _style():
        figure.savefig(file, format=format, dpi=dpi, **options)
    return file.getvalue()


def side_by_side(estimates: Sequence[Estimate]) -> Figure:
    """Each estimate with its interval. One wild interval is cut off, so that it does not flatten the others."""
    shown = [own for own in estimates if own.elasticity is not None]
    labels = list(map(_short, shown))
    points = np.array([own.elasticity for own in shown], float)
    ends = np.array([own.ci or (np.nan, np.nan) for own in shown], float).reshape(-1, 2)
    kinds = list(dict.fromkeys(own.kind for own in shown))
    height, left = 0.95 + 0.22 * max(len(shown), 2), 0.25 + 0.064 * max(map(len, labels), default=0)
    with _style():
        figure = _Figure((_WIDTH, height))
        axes = _axes(figure, left, 0.48, _WIDTH - left - 0.2, height - 0.83)
        rows = np.arange(len(shown))
        for kind in kinds:
            own, color = np.array([each.kind == kind for each in shown]), _COLORS[list(METHODS).index(kind)]
            lines = np.column_stack([ends[own], np.full(own.sum(), np.nan)]).ravel()
            axes.plot(lines, np.repeat(rows[own], 3), color=color, linewidth=1.4, solid_capstyle="butt")
            axes.plot(points[own], rows[own], "o", color=color, markersize=4.5, label=METHODS[kind])
        axes.axvline(0, color=_INK, linewidth=0.6)
        axes.set(xlim=_limits(points, ends), ylim=(max(len(shown), 1) - 0.4, -0.6))
        axes.set_yticks(rows, labels)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        _number_axis(axes.xaxis, 7)
        axes.grid(axis="x")
        _label(axes, "Elasticity, with its 95% interval", "")
        if kinds:
            figure.legend(loc="upper right", ncols=len(kinds), handletextpad=0.1, columnspacing=1.0)
    return figure


def _limits(points: Floats, ends: Floats) -> tuple[float, float]:
    low, high = np.min(points, initial=0), np.max(points, initial=0)
    widths = np.diff(ends)[np.isfinite(np.diff(ends))]
    reach = max(high - low, 2 * np.median(widths) if widths.size else 0)
    low, high = max(np.nanmin(ends, initial=low), low - reach), min(np.nanmax(ends, initial=high), high + reach)
    margin = 0.05 * (high - low) or 0.5
    return low - margin, high + margin


def panels(estimate: Estimate) -> Figure:
    """The estimate's charts, two to a row. Of an odd number, the first has a row to itself."""
    charts = estimate._display.charts
    odd = len(charts) % 2
    rows, row_height = (len(charts) + 1) // 2, 3.3 if len(charts) == 1 else 2.75
    foot = 0.18 * any(estimate._display.blank_rows.get(chart.table) for chart in charts)
    with _style():
        figure = _Figure((_WIDTH, rows * row_height + foot))
        if foot:
            note = "Suppressed cells are left out. They are not zeros."
            figure.text(0.74 / _WIDTH, 0.06 / figure.get_figheight(), note, fontsize=7, color=_INK)
        for place, chart in enumerate(charts):
            row, column = divmod(place + odd if place else 0, 2)
            width = _WIDTH if odd and not place else _WIDTH / 2
            bottom = (rows - 1 - row) * row_height + 0.52 + foot
            axes = _axes(figure, column * width + 0.74, bottom, width - 0.9, row_height - 0.88)
            _chart(axes, chart, estimate.tables[chart.table], wide=width == _WIDTH)
    return figure


def _chart(axes: Axes, chart: Chart, table: pl.DataFrame, wide: bool) -> None:
    table = table.filter(pl.col(chart.x).is_not_null())
    if table[chart.x].dtype.is_numeric():
        table = table.sort(chart.x)
        x = _numbers(table, chart.x)
        axes.update_datalim(np.column_stack([x, x]), updatey=False)
        _number_axis(axes.xaxis, 8 if wide else 5, whole=table[chart.x].dtype.is_integer(), plain="year" in chart.x)
    else:
        x = np.arange(table.height, dtype=float)
        letters = max((90 if wide else 40) // max(table.height, 1), 4)
        names = [textwrap.fill(one_line(str(name)), letters, max_lines=2, placeholder="…") for name in table[chart.x]]
        axes.set_xticks(x, names, fontsize=7)
        axes.set_xlim(-0.6, table.height - 0.4)
    if chart.shaded:
        axes.axvspan(*chart.shaded, color="#f3ead3", linewidth=0, zorder=0)
    for rule in chart.rules:
        axes.axvline(rule, color=_INK, linewidth=0.7, linestyle=(0, (4, 3)), zorder=1.5)
    series = [mark for mark in chart.marks if not mark.y_high]
    for mark in chart.marks:
        # A band takes the color of the mark that follows it, or else of the last. Around points it is a bar each.
        following = sum(not other.y_high for other in chart.marks[: chart.marks.index(mark)])
        place = max(min(following, len(series) - 1), 0)
        _mark(axes, mark, x, table, _COLORS[place % len(_COLORS)], bool(series) and series[place].kind == "points")
    _number_axis(axes.yaxis, 5)
    axes.grid(axis="y")
    axes.set_title(one_line(chart.title))
    _label(axes, chart.x_label, chart.y_label)
    if table.height and sum(bool(mark.label) for mark in chart.marks) > 1:
        # Beside a vertical line the legend is stacked; otherwise it gets a row of its own above the data.
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + (0.04 if chart.rules else 0.16) * (high - low))
        columns = 1 if chart.rules else 3
        axes.legend(
            loc="upper right", ncols=columns, borderaxespad=0, handlelength=1.3, handletextpad=0.5, columnspacing=1
        )


def _mark(axes: Axes, mark: Mark, x: Floats, table: pl.DataFrame, color: str, discrete: bool) -> None:
    y, label = _numbers(table, mark.y), one_line(mark.label)
    if not len(x):
        return
    if mark.kind == "bars":
        # One outline for all the bars: a patch for each is ten times slower.
        half = (np.diff(x).min() if len(x) > 1 else 1) * (0.4 if len(x) <= 30 else 0.5)
        corners = np.column_stack([x - half, x - half, x + half, x + half]).ravel()
        heights = np.outer(np.nan_to_num(y), [0, 1, 1, 0]).ravel()
        axes.fill(corners, heights, color=_BARS, linewidth=0, label=label)[0].sticky_edges.y.append(0)
    elif mark.kind in ("band", "errors"):
        assert mark.y_high is not None
        high = _numbers(table, mark.y_high)
        if discrete or mark.kind == "errors":
            axes.vlines(x, y, high, color=color, alpha=0.4, linewidth=1.6, label=label)
        else:
            axes.fill_between(x, y, high, color=color, alpha=0.18, linewidth=0, label=label)
    elif mark.kind == "points":
        # A thin line through the many points of a histogram keeps its spike in one piece.
        joined = len(x) > 20 and np.allclose(np.diff(x), x[1] - x[0])
        size = 3.8 if len(x) <= 40 else 2.6
        axes.plot(x, y, "o-" if joined else "o", color=color, markersize=size, linewidth=0.6, label=label)
    else:
        style = "steps-mid" if mark.kind == "steps" else "default"
        axes.plot(x, y, color=color, linewidth=1.3, drawstyle=style, label=label)


def _axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Placed in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _label(axes: Axes, x: str, y: str) -> None:
    # At fixed places, which spares measuring every tick label.
    width, height = np.array(axes.bbox.size) / axes.figure.dpi
    axes.set_xlabel(one_line(x))
    axes.xaxis.set_label_coords(0.5, -0.27 / height)
    axes.set_ylabel(one_line(y), fontsize=min(8.5, 145 * height / max(len(y), 1)))
    axes.yaxis.set_label_coords(-0.55 / width, 0.5)


def _number_axis(axis: Any, ticks: int, whole: bool = False, plain: bool = False) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}" if plain else _tick(value)))


def _tick(value: float) -> str:
    text = f"{value / 1e6:g}M" if abs(value) >= 1e6 else f"{round(value, 12) + 0:,g}"
    return text.replace("-", "\N{MINUS SIGN}")


def _numbers(table: pl.DataFrame, column: str) -> Floats:
    return table[column].cast(pl.Float64).to_numpy()


def _short(estimate: Estimate, most: int = 44) -> str:
    """First the names of the group's columns go, and then the middle, since the end tells groups apart."""
    label = one_line(estimate.label)
    if len(label) > most and estimate.group:
        label = one_line(f"{estimate.name} ({', '.join(map(str, estimate.group.values()))})")
    return label if len(label) <= most else f"{label[: most // 2 - 1]}…{label[-most // 2 :]}"
