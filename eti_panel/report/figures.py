"""Figures, drawn from released tables alone. Layouts are fixed, so no figure is drawn just to be measured."""

import io
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from eti_panel.estimators.arrays import Floats
from eti_panel.findings import CURVE
from eti_panel.options.report import FigureFormat
from eti_panel.report import charts
from eti_panel.report.charts import INK
from eti_panel.report.formats import one_line
from eti_panel.report.reported import Reported, group_values, group_words
from eti_panel.report.words import COLORS, METHODS

_FAINT = "#e3e6ea"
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
    "axes.edgecolor": INK,
    "grid.color": _FAINT,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "text.hinting": "no_hinting",
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "eti-panel",
}
_SAVING: dict[FigureFormat, dict[str, Any]] = {
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 1}},
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure without pyplot only if it has this."""
        return render(self, "png", dpi=110)


@contextmanager
def style() -> Iterator[None]:
    """Ours, whatever the user's matplotlibrc says. Setting it takes time, so one that is in force is left alone."""
    if matplotlib.rcParams["svg.hashsalt"] == _STYLE["svg.hashsalt"]:
        yield
        return
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def render(figure: Figure, format: FigureFormat, dpi: int = 200) -> bytes:
    file = io.BytesIO()
    with style():
        figure.savefig(file, format=format, dpi=dpi, **_SAVING[format])
    return file.getvalue()


def side_by_side(estimates: Sequence[Reported]) -> Figure:
    """Each estimate with its interval. One wild interval is cut off, so that it does not flatten the others."""
    shown = [estimate for estimate in estimates if estimate.elasticity is not None]
    labels = list(map(_short, shown))
    points = np.array([estimate.elasticity for estimate in shown], float)
    ends = np.array([estimate.ci or (np.nan, np.nan) for estimate in shown], float).reshape(-1, 2)
    kinds = list(dict.fromkeys(estimate.kind for estimate in shown))
    height, left = 0.95 + 0.22 * max(len(shown), 2), 0.25 + 0.064 * max(map(len, labels), default=0)
    with style():
        figure = _Figure((_WIDTH, height))
        axes = _axes(figure, left, 0.48, _WIDTH - left - 0.2, height - 0.83)
        rows = np.arange(len(shown))
        for kind in kinds:
            of_kind, color = (
                np.array([estimate.kind == kind for estimate in shown]),
                COLORS[list(METHODS).index(kind) % len(COLORS)],
            )
            lines = np.column_stack([ends[of_kind], np.full(of_kind.sum(), np.nan)]).ravel()
            axes.plot(lines, np.repeat(rows[of_kind], 3), color=color, linewidth=1.4, solid_capstyle="butt")
            axes.plot(points[of_kind], rows[of_kind], "o", color=color, markersize=4.5, label=METHODS[kind])
        axes.axvline(0, color=INK, linewidth=0.6)
        axes.set(xlim=_limits(points, ends), ylim=(max(len(shown), 1) - 0.4, -0.6))
        axes.set_yticks(rows, labels)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        charts.number_axis(axes.xaxis, 7)
        axes.grid(axis="x")
        charts.label(axes, "Elasticity, with its 95% interval", "")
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


def panels(estimate: Reported) -> Figure:
    return Easel().panels(estimate)


class Easel:
    """Draws one estimate after another. Those with the same charts, as the years of an analysis, share one figure.

    Making its axes and ticks anew for each would cost as much as drawing them. Render each before asking for the next.
    """

    def __init__(self) -> None:
        self._figures: dict[Hashable, Figure] = {}

    def panels(self, estimate: Reported) -> Figure:
        display = estimate._display
        blanks = any(display.blank_rows.get(chart.table) for chart in display.charts)
        across = [estimate.tables[chart.table][chart.x] for chart in display.charts]
        layout = blanks, *((values.name, values.dtype.is_numeric()) for values in across)
        with style():
            if layout not in self._figures:
                self._figures[layout] = _empty_panels(len(display.charts), blanks)
            figure = self._figures[layout]
            for axes, chart, statements in zip(figure.axes, display.charts, display.statements, strict=True):
                _wipe(axes)
                charts.draw(axes, chart, estimate.tables[chart.table], statements, axes.get_position().width > 0.5)
            # A grid's curve is about all its points, and one of them only carries it.
            figure.texts[0].set_text("" if CURVE in estimate.tables else one_line(group_words(estimate)))
        return figure


def _empty_panels(count: int, blanks: bool) -> Figure:
    """Two to a row. Of an odd number, the first has a row to itself."""
    odd, rows, row_height, foot = count % 2, (count + 1) // 2, 3.3 if count == 1 else 2.75, 0.18 * blanks
    figure = _Figure((_WIDTH, rows * row_height + foot))
    # A canvas that stays remembers the sizes of the texts that it has set.
    FigureCanvasAgg(figure)
    figure.text(1 - 0.16 / _WIDTH, 1 - 0.05 / figure.get_figheight(), "", ha="right", va="top", color=INK)
    if blanks:
        note = "Suppressed cells are left out. They are not zeros."
        figure.text(0.74 / _WIDTH, 0.06 / figure.get_figheight(), note, fontsize=7, color=INK)
    for place in range(count):
        row, column = divmod(place + odd if place else 0, 2)
        width = _WIDTH if odd and not place else _WIDTH / 2
        bottom = (rows - 1 - row) * row_height + 0.52 + foot
        _axes(figure, column * width + 0.74, bottom, width - 0.9, row_height - 0.88)
    return figure


def _wipe(axes: Axes) -> None:
    for artist in filter(None, [*axes.lines, *axes.patches, *axes.collections, *axes.texts, axes.get_legend()]):
        artist.remove()
    axes.relim()
    axes.autoscale()


def _axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Placed in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _short(estimate: Reported, most: int = 44) -> str:
    """First the names of the group's columns go, and then the middle, since the end tells groups apart."""
    label = one_line(estimate.label)
    if len(label) > most and estimate.group:
        label = one_line(f"{estimate.name} ({', '.join(map(str, group_values(estimate).values()))})")
    return label if len(label) <= most else f"{label[: most // 2 - 1]}…{label[-most // 2 :]}"
