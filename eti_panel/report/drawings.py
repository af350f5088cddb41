"""The files of the release's figures."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from eti_panel.engine.reuse import Reuse
from eti_panel.engine.workers import Workers
from eti_panel.options.report import FigureFormat
from eti_panel.report import summaries
from eti_panel.report.estimate import Estimate
from eti_panel.report.names import FileNames
from eti_panel.report.reported import group_words
from eti_panel.report.results import Results

if TYPE_CHECKING:
    from eti_panel.report.figures import Easel

Drawing: TypeAlias = dict[FigureFormat, bytes]
MOST_DRAWN = 60
"""The estimates of one analysis that figures show. The tables hold them all."""
_WORTH_PROCESSES = 20
"""Fewer figures would not pay for loading matplotlib again."""


def load_matplotlib() -> None:
    for module in ("eti_panel.report.figures", "matplotlib.backends.backend_svg"):
        import_module(module)


def write_figures(
    results: Results, folder: Path, workers: Workers, reuse: Reuse, asked: Sequence[FigureFormat]
) -> tuple[bytes | None, dict[Estimate, bytes]]:
    """Returns the SVG of the overview and of each estimate's figure."""
    names, easel = FileNames(), cache(_easel)
    formats: list[FigureFormat] = sorted({"svg", *asked})

    def write(label: str, drawing: Drawing) -> bytes:
        stem = names.new(label)
        for suffix, content in drawing.items():
            (folder / f"{stem}.{suffix}").write_bytes(content)
        return drawing["svg"]

    def draw_each(estimates: Sequence[Estimate]) -> list[Drawing]:
        # Matplotlib is not safe in threads.
        if workers.processes > 1 and len(estimates) >= _WORTH_PROCESSES:
            return list(workers.on_processes().map(partial(_draw, formats, _easel), estimates))
        return [_draw(formats, easel, estimate) for estimate in estimates]

    analyses = summaries.by_name(results.estimates).values()
    compared = [shown for analysis in analyses for shown in analysis[:MOST_DRAWN] if shown.elasticity is not None]
    overview, figures = write("estimates", _draw(formats, easel, compared)) if compared else None, {}
    for analysis in analyses:
        charted, host = [shown for shown in analysis if shown._display.charts][:MOST_DRAWN], summaries.host(analysis)
        feeds = (*formats, *map(_feeds, charted))
        drawings = reuse("figures", feeds, partial(draw_each, charted)) if charted else ()
        for shown, drawing in zip(charted, drawings, strict=True):
            label = "-".join(map(str, [shown.name, *(() if shown is host else shown.group.values())]))
            figures[shown] = write(label, drawing)
    return overview, figures


def _feeds(estimate: Estimate) -> str:
    """All that an estimate's figure is drawn from."""
    tables = [estimate.tables[chart.table] for chart in estimate._display.charts]
    return repr((group_words(estimate), estimate._display, [(table.schema, table.rows()) for table in tables]))


def _easel() -> "Easel":
    from eti_panel.report.figures import Easel

    return Easel()


def _draw(formats: Sequence[FigureFormat], easel: Callable[[], "Easel"], shown: Estimate | list[Estimate]) -> Drawing:
    from eti_panel.report import figures

    with figures.style():
        figure = easel().panels(shown) if isinstance(shown, Estimate) else figures.side_by_side(shown)
        return {suffix: figures.render(figure, suffix) for suffix in formats}
