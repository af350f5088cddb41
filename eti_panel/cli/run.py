"""`eti-panel run`."""

from pathlib import Path
from typing import Annotated

import typer

from eti_panel.cli.machine import Scheduler, Threads, open_workers

_TASKS = ("eti_panel.panel.build", "eti_panel.registers.build", "eti_panel.methods.iv.scores", "pyarrow")


def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[Path, typer.Option(help="The output folder: new, empty, or from an earlier run.")],
    memory: Annotated[str | None, typer.Option(metavar="SIZE", help="A limit such as 2GB.")] = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Link the registers, export the panel, estimate and write the report."""
    with open_workers(_TASKS, threads, scheduler, memory) as workers:
        from eti_panel.study.run import run_study

        results = run_study(study, out, workers)
    print(results)
