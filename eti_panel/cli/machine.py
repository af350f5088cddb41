"""The flags that say where the work runs."""

import ctypes
import gc
import os
import sys
from typing import Annotated

import typer

Threads = Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use. The default is all.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers share this file system.")
]


def set_up_process(threads: int | None) -> None:
    """Settings for a process of our own. Call before importing the engines, which size their thread pools once."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if threads is not None:
        os.environ["POLARS_MAX_THREADS"] = str(threads)
    _keep_freed_memory()
    # The libraries make a million objects as they load, and the collector would search them again and again.
    gc.set_threshold(200_000)


def _keep_freed_memory() -> None:
    """Each task frees arrays that the next one needs again. Returned to the system, they come back as page faults,
    which cost a quarter of a run's time."""
    # Huge pages speed up the reordering of rows. Polars ignores this where the system has none.
    os.environ.setdefault("POLARS_THP", "1")
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 128 * 2**20)
        mallopt(mmap_threshold, 32 * 2**20)
