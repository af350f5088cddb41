"""The flags that say where the work runs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from eti_panel.cli.terminal import progress_bars
from eti_panel.engine.process import cores, set_up_process

if TYPE_CHECKING:
    from eti_panel.engine.workers import Workers

Threads = Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use. The default is all.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers share this file system.")
]


@contextmanager
def open_workers(
    tasks: Sequence[str], threads: int | None, scheduler: str | None, memory: str | None = None
) -> Iterator["Workers"]:
    """Call before importing the engines. `tasks` names the modules that the workers will need."""
    set_up_process(threads)
    from eti_panel.engine.crew import Crew

    with Crew(tasks) as crew:
        if scheduler is None and (threads or cores()) > 1:
            # A second core is idle while this process loads its libraries.
            crew.grow(1)
        from eti_panel.engine.machine import Machine

        with progress_bars() as progress, Machine(threads, memory, scheduler, crew=crew).open(progress) as workers:
            yield workers
