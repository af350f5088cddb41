"""Results in a terminal and in a notebook."""

from collections.abc import Sequence

from eti_panel.report import formats, summaries, templating
from eti_panel.report.details import details
from eti_panel.report.reported import Reported, Step


def text(estimates: Sequence[Reported], sample: Sequence[Step] = (), about_data: Sequence[str] = ()) -> str:
    grids = _grids(estimates, sample)
    # An analysis's name says more than its method, so that column goes before any is broken.
    if estimates and formats.natural_width(grids[0]) > formats.WIDTH:
        grids = _grids(estimates, sample, methods=False)
    notes = [f"{about}: {text}" if about else text for about, text in summaries.warnings(estimates, about_data)]
    return "\n\n".join([*map(formats.text, grids), *([formats.bullets("Warnings", notes)] if notes else [])])


def html(estimates: Sequence[Reported], sample: Sequence[Step] = (), about_data: Sequence[str] = ()) -> str:
    return templating.notebook(_grids(estimates, sample), summaries.warnings(estimates, about_data))


def _grids(estimates: Sequence[Reported], sample: Sequence[Step], methods: bool = True) -> list[formats.Grid]:
    if not estimates:
        return [summaries.flow(sample)]
    further = details(estimates[0]) if len(estimates) == 1 else []
    return [*summaries.main_grids(estimates, methods), *(grid for _, grid in further)]
