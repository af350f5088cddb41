"""Results in a terminal and in a notebook."""

from collections.abc import Sequence

from eti_panel.findings import CURVE
from eti_panel.report import formats, summaries, templating
from eti_panel.report.details import details
from eti_panel.report.reported import Reported, Step


def text(estimates: Sequence[Reported], sample: Sequence[Step] = (), about_data: Sequence[str] = ()) -> str:
    curves = _curves(estimates)
    listed = [estimate for estimate in estimates if estimate.name not in curves]
    tables = _tables(listed, sample)
    # An analysis's name says more than its method, so that column goes before any is broken.
    if formats.natural_width(tables[0][1]) > formats.WIDTH:
        tables = _tables(listed, sample, methods=False)
    blocks = [f"{caption}\n" * bool(caption) + formats.text(grid) for caption, grid in tables]
    blocks += [formats.bullets("Specification curves", list(curves.values()))] if curves else []
    notes = [f"{about}: {text}" if about else text for about, text in summaries.warnings(estimates, about_data)]
    return "\n\n".join([*blocks, *([formats.bullets("Warnings", notes)] if notes else [])])


def html(estimates: Sequence[Reported], sample: Sequence[Step] = (), about_data: Sequence[str] = ()) -> str:
    return templating.notebook(_tables(estimates, sample), summaries.warnings(estimates, about_data))


def _curves(estimates: Sequence[Reported]) -> dict[str, str]:
    """A line for each grid, whose points would bury the other estimates. Grids alone are listed in full."""
    lines = {}
    for name, points in summaries.by_name(estimates).items():
        values = [point.elasticity for point in points if point.elasticity is not None]
        if values and any(CURVE in point.tables for point in points):
            lacking = f", and {len(points) - len(values)} without an estimate" * (len(values) < len(points))
            lines[name] = f"{name}: {len(values)} estimates from {min(values):z.3f} to {max(values):z.3f}{lacking}."
    return lines if any(not estimate.table_only and estimate.name not in lines for estimate in estimates) else {}


def _tables(
    estimates: Sequence[Reported], sample: Sequence[Step], methods: bool = True
) -> list[tuple[str, formats.Grid]]:
    """Each with its caption. A lone estimate shows its further fields too."""
    if not estimates:
        return [("", summaries.flow(sample))]
    further = details(estimates[0]) if len(estimates) == 1 else []
    return [*(("", grid) for grid in summaries.main_grids(estimates, methods)), *further]
