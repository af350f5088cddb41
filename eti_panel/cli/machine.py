"""The flags that say where the work runs."""

import os
from typing import Annotated

import typer

Threads = Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use. The default is all.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers share this file system.")
]


def limit_threads(threads: int | None) -> None:
    """Call before importing the engines, which size their thread pools once."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if threads is not None:
        os.environ["POLARS_MAX_THREADS"] = str(threads)
