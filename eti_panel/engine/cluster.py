"""A Dask cluster as the executor. This is the only network connection that eti-panel makes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from eti_panel.engine.versions import code_fingerprint
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


@contextmanager
def open_cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise StudyError('--scheduler needs the extra: pip install ".[dask]"') from None
    # A failed connection is reported below, once.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise StudyError(f"The Dask scheduler at {address} cannot be reached: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise StudyError(f"The Dask scheduler at {address} has no worker after {WORKER_SECONDS} s.") from None
        _require_same_code(client)
        # With Dask's default, a task on a changed file would be answered from an earlier run.
        executor = client.get_executor(pure=False)
        try:
            yield Workers(executor, sum(client.nthreads().values()), everywhere=partial(_on_each, client), remote=True)
        except KilledWorker:
            raise StudyError(
                "One task brought down several Dask workers in turn, most likely for lack of memory. "
                "Give the workers more, or set --memory to what each has."
            ) from None


def _on_each(client: Any, task: Any) -> list[Any]:
    """A worker that dies meanwhile gives no answer, and Dask hands its tasks to the others."""
    return list(client.run(task, on_error="ignore").values())


def _require_same_code(client: Any) -> None:
    try:
        answers = client.run(code_fingerprint, on_error="return").values()
    except ImportError as error:
        answers = [error]
    if any(answer != code_fingerprint() for answer in answers if not isinstance(answer, OSError)):
        raise StudyError("A Dask worker lacks eti-panel, or has other versions of it or of its libraries.")
