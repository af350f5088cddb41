"""`eti-panel run`."""

from pathlib import Path
from typing import Annotated

import typer

from eti_panel.cli.terminal import progress_bars


def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[Path, typer.Option(help="The output folder: new, empty, or from an earlier run.")],
    threads: Annotated[int | None, typer.Option(min=1, help="Cores to use. The default is all.")] = None,
) -> None:
    """Link the registers, export the panel, estimate and write the report."""
    from eti_panel.engine.workers import open_workers
    from eti_panel.study.run import run_study

    with progress_bars() as progress, open_workers(threads, progress) as workers:
        results = run_study(study, out, workers)
    print(results)
