"""`eti-panel run`."""

from pathlib import Path
from typing import Annotated

import typer

from eti_panel.cli.machine import Scheduler, Threads
from eti_panel.cli.terminal import progress_bars
from eti_panel.engine.process import set_up_process


def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[Path, typer.Option(help="The output folder: new, empty, or from an earlier run.")],
    memory: Annotated[str | None, typer.Option(metavar="SIZE", help="A limit such as 2GB.")] = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Link the registers, export the panel, estimate and write the report."""
    set_up_process(threads)
    from eti_panel.engine.machine import Machine
    from eti_panel.study.run import run_study

    with progress_bars() as progress, Machine(threads, memory, scheduler).open(progress) as workers:
        results = run_study(study, out, workers)
    print(results)
