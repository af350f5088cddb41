"""Results in a terminal and in a notebook."""

from collections.abc import Sequence

from eti_panel.report import formats, summaries, templating
from eti_panel.report.details import details
from eti_panel.report.reported import Reported, Step


def text(estimates: Sequence[Reported], sample: Sequence[Step] = (), about_data: Sequence[str] = ()) -> str:
    tables = _tables(estimates, sample)
    # An analysis's name says more than its method, so that column goes before any is broken.
    if formats.natural_width(tables[0][1]) > formats.WIDTH:
        tables = _tables(estimates, sample, methods=False)
    blocks = [f"{caption}\n" * bool(caption) + formats.text(grid) for caption, grid in tables]
    notes = [f"{about}: {text}" if about else text for about, text in summaries.warnings(estimates, about_data)]
    return "\n\n".join([*blocks, *([formats.bullets("Warnings", notes)] if notes else [])])


def html(estimates: Sequence[Reported], sample: Sequence[Step] = (), about_data: Sequence[str] = ()) -> str:
    return templating.notebook(_tables(estimates, sample), summaries.warnings(estimates, about_data))


def _tables(
    estimates: Sequence[Reported], sample: Sequence[Step], methods: bool = True
) -> list[tuple[str, formats.Grid]]:
    """Each with its caption. A lone estimate shows its further fields too."""
    if not estimates:
        return [("", summaries.flow(sample))]
    further = details(estimates[0]) if len(estimates) == 1 else []
    return [*(("", grid) for grid in summaries.main_grids(estimates, methods)), *further]
