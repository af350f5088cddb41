"""From the user's limits on cores and memory to the workers that keep them."""

import re
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy  # noqa: F401 - a library must be loaded before its threads can be limited
from threadpoolctl import threadpool_limits

from eti_panel.engine.cluster import open_cluster
from eti_panel.engine.crew import Crew
from eti_panel.engine.process import cores
from eti_panel.engine.workers import Progress, Workers
from eti_panel.errors import StudyError

_LIBRARIES = 550 * 2**20
"""What the process holds before it reads a row, with every library loaded."""
_HELPER = 300 * 2**20
"""The same for a helper process."""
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
    crew: Crew | None = None
    """Only for a program of our own. A user's Python may be embedded, or hold older code than a helper would load."""

    @contextmanager
    def open(self, progress: Progress | None = None) -> Iterator[Workers]:
        if self.scheduler and self.executor:
            raise StudyError("Give either a scheduler or an executor.")
        if self.threads is not None and self.threads < 1:
            raise StudyError("threads must be 1 or more.")
        slots = self.threads or cores()
        room = None if self.memory is None else _room(self.memory)
        with ExitStack() as stack:
            # Tasks already fill the cores; BLAS threads on top of them only compete.
            stack.enter_context(threadpool_limits(1))
            if self.scheduler:
                workers, sharing = stack.enter_context(open_cluster(self.scheduler)), 1
            elif self.executor:
                workers = Workers(self.executor, slots, remote=not isinstance(self.executor, ThreadPoolExecutor))
                sharing = 1 if workers.remote else slots
            else:
                sharing = slots if room is None else min(slots, room // _SMALLEST_PARTITION)
                workers = Workers(stack.enter_context(ThreadPoolExecutor(sharing)), sharing)
                helpers = (sharing - 1) * _HELPER // _TASK_OVER_PARTITION
                if self.crew and (room is None or room - helpers >= sharing * workers.partition_bytes):
                    workers, room = replace(workers, crew=self.crew), room and room - helpers
                elif self.crew:
                    self.crew.shutdown()
            if room is not None:
                largest = room // sharing
                workers = replace(workers, partition_bytes=min(workers.partition_bytes, largest), largest_bytes=largest)
            yield replace(workers, progress=progress)


def _room(memory: str | int) -> int:
    """The bytes of partitions that may be at work at once."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *((?:[kmgt]i?)?)b?", str(memory).strip().lower())
    if match is None:
        raise StudyError(f"memory should be a size such as 2GB or 1500MB (found {memory!r}).")
    room = (int(float(match[1]) * _UNITS[match[2]]) - _LIBRARIES) // _TASK_OVER_PARTITION
    if room < _SMALLEST_PARTITION:
        least = -(-(_LIBRARIES + _TASK_OVER_PARTITION * _SMALLEST_PARTITION) // 10**8) * 100
        raise StudyError(f"A memory limit of {memory} is too small to work in. Allow at least {least}MB.")
    return room
