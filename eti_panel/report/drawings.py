"""The files of the release's figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

from eti_panel.engine.reuse import Reuse
from eti_panel.engine.workers import Workers
from eti_panel.report import summaries
from eti_panel.report.estimate import Estimate
from eti_panel.report.names import FileNames
from eti_panel.report.results import Results

MOST_DRAWN = 60
"""The estimates of one analysis that figures show. The tables hold them all."""
_WORTH_PROCESSES = 20
"""Fewer figures would not pay for loading matplotlib again."""


@dataclass(frozen=True)
class Drawing:
    svg: bytes
    png: bytes


def load_matplotlib() -> None:
    for module in ("eti_panel.report.figures", "matplotlib.backends.backend_svg", "matplotlib.backends.backend_agg"):
        import_module(module)


def write_figures(
    results: Results, folder: Path, workers: Workers, reuse: Reuse
) -> tuple[bytes | None, dict[Estimate, bytes]]:
    """Returns the SVG of the overview and of each estimate's figure."""
    names = FileNames()

    def write(label: str, drawing: Drawing) -> bytes:
        stem = names.new(label)
        (folder / f"{stem}.svg").write_bytes(drawing.svg)
        (folder / f"{stem}.png").write_bytes(drawing.png)
        return drawing.svg

    analyses = summaries.by_name(results.estimates).values()
    compared = [shown for analysis in analyses for shown in analysis[:MOST_DRAWN] if shown.elasticity is not None]
    overview, figures = write("estimates", _draw(compared)) if compared else None, {}
    for analysis in analyses:
        charted, host = [shown for shown in analysis if shown._display.charts][:MOST_DRAWN], summaries.host(analysis)
        feeds = tuple(map(_feeds, charted))
        drawings = reuse("figures", feeds, partial(_draw_each, charted, workers)) if charted else ()
        for shown, drawing in zip(charted, drawings, strict=True):
            figures[shown] = write(
                "-".join(map(str, [shown.name, *(() if shown is host else shown.group.values())])), drawing
            )
    return overview, figures


def _draw_each(estimates: Sequence[Estimate], workers: Workers) -> list[Drawing]:
    # Matplotlib is not safe in threads.
    many = workers.processes > 1 and len(estimates) >= _WORTH_PROCESSES
    return list((workers.on_processes() if many else Workers()).map(_draw, estimates))


def _feeds(estimate: Estimate) -> str:
    """All that an estimate's figure is drawn from."""
    tables = [estimate.tables[chart.table] for chart in estimate._display.charts]
    return repr((estimate._display, [(table.schema, table.rows()) for table in tables]))


def _draw(shown: Estimate | Sequence[Estimate]) -> Drawing:
    from eti_panel.report import figures

    figure = figures.panels(shown) if isinstance(shown, Estimate) else figures.side_by_side(shown)
    return Drawing(figures.render(figure, "svg"), figures.render(figure, "png"))
