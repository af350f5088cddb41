"""From the limits on cores and memory to the workers that keep them."""

import re
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy  # noqa: F401 - a library must be loaded before its threads can be limited
from threadpoolctl import threadpool_limits

from eti_panel.engine.cluster import open_cluster
from eti_panel.engine.process import cores, memory_limit
from eti_panel.engine.workers import Progress, Workers
from eti_panel.errors import StudyError

LIBRARIES = 550 * 2**20
"""What the process holds before it reads a row, with every library loaded."""
_PROCESS = 300 * 2**20
"""The same for a worker process."""
_TASK_OVER_PARTITION = 12
"""A task's peak over the size of its partition."""
_SMALLEST_PARTITION = 8 * 2**20
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


@dataclass(frozen=True)
class Machine:
    threads: int | None = None
    memory: str | int | None = None
    """For the process; on a cluster, for each worker's thread."""
    scheduler: str | None = None
    executor: Executor | None = None

    @contextmanager
    def open(self, progress: Progress | None = None) -> Iterator[Workers]:
        if self.scheduler and self.executor:
            raise StudyError("Give either a scheduler or an executor.")
        if self.threads is not None and self.threads < 1:
            raise StudyError("threads must be 1 or more.")
        limit = None if self.memory is None else _bytes(self.memory)
        with ExitStack() as stack:
            # Tasks already fill the cores; BLAS threads on top of them only compete.
            stack.enter_context(threadpool_limits(1))
            if self.scheduler:
                workers = _within(stack.enter_context(open_cluster(self.scheduler)), limit)
            elif self.executor:
                remote = not isinstance(self.executor, ThreadPoolExecutor)
                workers = _within(Workers(self.executor, self.threads or cores(), remote=remote), limit)
            else:
                workers = local_plan(self.threads or cores(), min(filter(None, [limit, memory_limit()]), default=None))
                # The pool starts a thread only when a task waits for one.
                workers = replace(workers, executor=stack.enter_context(ThreadPoolExecutor(workers.slots)))
            yield replace(workers, progress=progress)


def local_plan(threads: int, limit: int | None) -> Workers:
    """Small partitions cost more than idle cores do, so a limit takes workers away before it cuts the partitions."""
    if limit is None:
        return Workers(slots=threads, processes=threads)
    task = _TASK_OVER_PARTITION * Workers.partition_bytes
    slots = min(threads, max((limit - LIBRARIES) // task, 1))
    workers = _within(Workers(slots=slots), limit)
    return replace(workers, processes=min(slots, max(limit - LIBRARIES, 0) // (_PROCESS + task)))


def _within(workers: Workers, limit: int | None) -> Workers:
    if limit is None:
        return workers
    sharing = 1 if workers.remote else workers.slots
    largest = max((limit - LIBRARIES) // _TASK_OVER_PARTITION // sharing, _SMALLEST_PARTITION // sharing)
    return replace(
        workers,
        partition_bytes=min(workers.partition_bytes, largest),
        largest_bytes=min(workers.largest_bytes, largest),
        memory=limit,
    )


def _bytes(memory: str | int) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *((?:[kmgt]i?)?)b?", str(memory).strip().lower())
    if match is None:
        raise StudyError(f"memory should be a size such as 2GB or 1500MB (found {memory!r}).")
    limit, least = int(float(match[1]) * _UNITS[match[2]]), LIBRARIES + _TASK_OVER_PARTITION * _SMALLEST_PARTITION
    if limit < least:
        raise StudyError(
            f"A memory limit of {memory} is too small to work in. Allow at least {-(-least // 10**8) * 100}MB."
        )
    return limit
