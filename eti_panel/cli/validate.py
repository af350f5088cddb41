"""`eti-panel validate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from eti_panel.cli.machine import Threads, open_workers


def validate(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    workdir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A secure folder for temporary rows; a large register needs one.")
    ] = None,
    threads: Threads = None,
) -> None:
    """Check the study and its data, show what was understood, and list every problem, without estimating."""
    with open_workers(threads) as workers:
        from eti_panel.study.validate.study import validate_study

        found = validate_study(study, workers, workdir)
    print(found.for_terminal(), file=sys.stdout if found.ok else sys.stderr)
    if not found.ok:
        raise typer.Exit(2)
