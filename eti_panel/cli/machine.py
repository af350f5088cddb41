"""The flags that say where the work runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from eti_panel.cli.terminal import progress_bars
from eti_panel.engine.process import MOST_CORES, cores, thread_settings

if TYPE_CHECKING:
    from eti_panel.engine.workers import Workers

Threads = Annotated[
    int | None, typer.Option(min=1, metavar="N", help=f"Cores to use. The default is all, up to {MOST_CORES}.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers share this file system.")
]


@contextmanager
def open_workers(threads: int | None, scheduler: str | None = None, memory: str | None = None) -> Iterator["Workers"]:
    """Call before importing the engines."""
    if threads or "POLARS_MAX_THREADS" not in os.environ:
        os.environ.update(thread_settings(threads or cores()))
    from eti_panel.engine.machine import Machine

    with progress_bars() as progress, Machine(threads, memory, scheduler).open(progress) as workers:
        yield workers
