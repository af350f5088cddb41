"""Run one task for each partition, on threads, processes or any Executor."""

import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from eti_panel.engine.process import thread_settings
from eti_panel.errors import StudyError

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a step's label, the tasks done and the tasks in all."""
_IDLE_SECONDS = 10
"""A worker process ends after so long without a task."""


@dataclass(frozen=True)
class Workers:
    """Where tasks run. `Workers()` runs them one by one in the calling thread.

    A task may run on another machine: it is a module-level function, or a `functools.partial` of one with small
    arguments, it changes no shared state, it can be run twice, and it returns something small.
    """

    executor: Executor | None = None
    slots: int = 1
    """How many tasks run at once."""
    partition_bytes: int = 40 * 2**20
    """The size to aim at for one partition. A task may hold about eight times this."""
    progress: Progress | None = None
    largest_bytes: int = 256 * 2**20
    """What a partition may grow to in a very large register."""
    memory: int | None = None
    """The limit in bytes, if there is one."""
    processes: int = 0
    """How many processes the cores and the memory allow in place of the threads. 0 with another's executor."""
    in_processes: bool = False
    remote: bool = False
    """Tasks may run in other processes or on other machines."""
    everywhere: Callable[[Callable[[], Any]], list[Any]] | None = None
    """Runs a function once on each worker, where the executor can."""

    def sized_for(self, input_bytes: int) -> "Workers":
        """Linking costs the square of the number of partitions, so they grow once there would be thousands."""
        return replace(self, partition_bytes=max(self.partition_bytes, min(input_bytes // 300, self.largest_bytes)))

    def on_processes(self) -> "Workers":
        """For tasks that keep the interpreter busy, which threads can only take turns at. Starting costs a second."""
        return replace(self, in_processes=self.processes > 1)

    def require_visible(self, paths: Sequence[Path]) -> None:
        if not self.remote:
            return
        look = partial(_unseen, tuple(paths))
        answers = self.everywhere(look) if self.everywhere else self.map(operator.call, [look] * 2 * self.slots)
        for unseen in answers:
            if unseen:
                raise _not_shared(unseen[0])

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], label: str = "") -> Iterator[Result]:
        """Yield the results in the order of `items`, so that sums do not depend on timing."""
        self._report(label, 0, len(items))
        executor = (
            _process_pool(min(self.processes, len(items))) if self.in_processes and len(items) > 1 else self.executor
        )
        results = map(task, items) if executor is None else self._submit(executor, task, items)
        for done, result in enumerate(results, start=1):
            self._report(label, done, len(items))
            yield result

    def total(self, task: Callable[[Item], Result], items: Sequence[Item], label: str = "") -> Result:
        """Add the results up with `+` as they arrive."""
        return reduce(operator.add, self.map(task, items, label))

    def _submit(self, executor: Executor, task: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        # A short queue keeps finished results from piling up behind a slow task.
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(executor.submit(task, item))
                if len(pending) > 2 * self.slots:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except FileNotFoundError as error:
            if self.remote:
                raise _not_shared(error.filename or "a file") from None
            raise
        finally:
            # No task may still be writing when the caller cleans up after an error.
            wait([future for future in pending if not future.cancel()])

    def _report(self, label: str, done: int, total: int) -> None:
        if label and self.progress is not None:
            self.progress(label, done, total)


def _process_pool(processes: int) -> Executor:
    """Unlike the standard library's pool, loky's needs no guard in the user's script, and lasts between passes."""
    from loky import get_reusable_executor

    pool: Executor = get_reusable_executor(processes, timeout=_IDLE_SECONDS, env=thread_settings(1))
    return pool


def _unseen(paths: tuple[Path, ...]) -> list[Path]:
    return [path for path in paths if not path.exists()]


def _not_shared(path: object) -> StudyError:
    return StudyError(f"A worker cannot see {path}. The inputs and the output folder must be on a shared file system.")
