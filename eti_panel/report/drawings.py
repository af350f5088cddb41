"""The files of the release's figures. Only the process that draws them loads matplotlib."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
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
_FIGURES_A_PROCESS = 4
"""A further process draws for each so many figures. Fewer would not pay for loading matplotlib."""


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
    compared = [own for group in analyses for own in group[:MOST_DRAWN] if own.elasticity is not None]
    charted = [own for group in analyses for own in [own for own in group if own._display.charts][:MOST_DRAWN]]
    overview = write("estimates", workers.in_helper(partial(_draw, compared))) if compared else None
    hosts = list(map(summaries.host, analyses))
    labels = ["-".join(map(str, [own.name, *(() if own in hosts else own.group.values())])) for own in charted]
    return overview, dict(zip(charted, map(write, labels, _panels(charted, workers, reuse)), strict=True))


def _panels(estimates: Sequence[Estimate], workers: Workers, reuse: Reuse) -> list[Drawing]:
    feeds = list(map(_feeds, estimates))
    distinct = dict(zip(feeds, estimates, strict=True))
    many = workers.crew is not None and workers.slots > 1 and len(distinct) >= _FIGURES_A_PROCESS
    if many:
        workers = workers.with_helpers(len(distinct) // _FIGURES_A_PROCESS)

    def draw(estimate: Estimate) -> Drawing:
        return next(workers.map(_draw, [estimate])) if many else workers.in_helper(partial(_draw, estimate))

    # Matplotlib is not safe in threads. These only wait for a crew, whose processes draw one figure at a time.
    with ThreadPoolExecutor(workers.slots if many else 1) as waiting:
        found = waiting.map(lambda own: reuse("figures", (own,), partial(draw, distinct[own])), distinct)
        drawings = dict(zip(distinct, found, strict=True))
    return [drawings[own] for own in feeds]


def _feeds(estimate: Estimate) -> str:
    """All that an estimate's figure is drawn from."""
    tables = [estimate.tables[chart.table] for chart in estimate._display.charts]
    return repr((estimate._display, [(own.schema, own.rows()) for own in tables]))


def _draw(shown: Estimate | Sequence[Estimate]) -> Drawing:
    from eti_panel.report import figures

    figure = figures.panels(shown) if isinstance(shown, Estimate) else figures.side_by_side(shown)
    return Drawing(figures.render(figure, "svg"), figures.render(figure, "png"))
