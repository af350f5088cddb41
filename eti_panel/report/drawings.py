"""The files of the release's figures. Only the process that draws them loads matplotlib."""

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

    def draw(shown: Estimate | Sequence[Estimate]) -> Drawing:
        with workers.beside(partial(_draw, shown), in_helper=True) as drawing:
            return drawing.result()

    analyses = summaries.by_name(results.estimates).values()
    compared = [own for group in analyses for own in group[:MOST_DRAWN] if own.elasticity is not None]
    charted = [own for group in analyses for own in [own for own in group if own._display.charts][:MOST_DRAWN]]
    overview = write("estimates", draw(compared)) if compared else None
    hosts, drawn = list(map(summaries.host, analyses)), {}
    for own in charted:
        label = "-".join(map(str, [own.name, *(() if own in hosts else own.group.values())]))
        drawn[own] = write(label, reuse("figures", _feeds(own), partial(draw, own)))
    return overview, drawn


def _feeds(estimate: Estimate) -> tuple[object, ...]:
    """All that an estimate's figure is drawn from, as plain values."""
    tables = [estimate.tables[chart.table] for chart in estimate._display.charts]
    return estimate._display, [(own.schema, own.rows()) for own in tables]


def _draw(shown: Estimate | Sequence[Estimate]) -> Drawing:
    from eti_panel.report import figures

    figure = figures.panels(shown) if isinstance(shown, Estimate) else figures.side_by_side(shown)
    return Drawing(figures.render(figure, "svg"), figures.render(figure, "png"))
