"""`eti-panel run`."""

from pathlib import Path
from typing import Annotated

import typer

from eti_panel.cli.machine import Scheduler, Threads, open_workers


def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[Path, typer.Option(help="The output folder: new, empty, or from an earlier run.")],
    memory: Annotated[str | None, typer.Option(metavar="SIZE", help="A limit such as 2GB.")] = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    scratch: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A fast, secure folder for temporary rows. The default is OUT.")
    ] = None,
) -> None:
    """Link the registers, export the panel, estimate and write the report."""
    with open_workers(threads, scheduler, memory) as workers:
        from eti_panel.study.run import run_study

        results = run_study(study, out, workers, scratch)
    print(results)
    report = str(out / "release" / "report.html")
    # A path is never broken, so that it can be copied.
    print("\nThe report is", report, sep=" " if len(report) <= 66 else "\n")
