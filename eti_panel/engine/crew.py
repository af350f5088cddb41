"""An executor made of one thread of this process and some helper processes.

Threads take turns in the interpreter, so two of them fill little more than one core. Unlike a pool of processes, a
crew is at work before its helpers have loaded their libraries, and it needs one process fewer.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from eti_panel.engine.helper import Helper

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class _Call:
    future: Future[Any]
    task: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


class Crew(Executor):
    """A task that fails in a helper runs again here. Its error then has a traceback, and a helper may die."""

    def __init__(self, preload: Sequence[str] = ()) -> None:
        """A helper imports the modules in `preload` before it takes a task."""
        self._preload = tuple(preload)
        self._helpers: list[Helper] = []
        self._threads: list[threading.Thread] = []
        self._anywhere: deque[_Call] = deque()
        self._here: deque[_Call] = deque()
        self._there: deque[_Call] = deque()
        self._first_alive = False
        self._changed = threading.Condition()
        self._closed = False
        self._start(self._work_here)

    def grow(self, helpers: int) -> None:
        """To this many. Where the system allows no more processes, the crew makes do."""
        with suppress(OSError):
            while len(self._helpers) < helpers:
                self._helpers.append(helper := Helper(self._preload))
                if len(self._helpers) == 1:
                    self._first_alive = True
                    self._start(self._feed_first, helper)
                else:
                    self._start(self._feed, helper, self._anywhere)

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        return self._queue(self._anywhere, _Call(Future(), fn, args, kwargs))

    def submit_here(self, task: Callable[[], Result]) -> Future[Result]:
        """In this process, ahead of the other tasks."""
        return self._queue(self._here, _Call(Future(), task, (), {}))

    def submit_there(self, task: Callable[[], Result]) -> Future[Result]:
        """In the first helper, ahead of the other tasks; without one, here."""
        with self._changed:
            return self._queue(self._there if self._first_alive else self._here, _Call(Future(), task, (), {}))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """The helpers stop at once, and the calls that are left fail."""
        with self._changed:
            self._closed = True
            for queue in (self._anywhere, self._here, self._there):
                while queue:
                    _abandon(queue.popleft())
            self._changed.notify_all()
        for helper in self._helpers:
            helper.kill()
        for thread in self._threads if wait else ():
            thread.join()

    def _start(self, loop: Callable[..., None], *args: object) -> None:
        self._threads.append(threading.Thread(target=loop, args=args, daemon=True))
        self._threads[-1].start()

    def _queue(self, queue: deque[_Call], call: _Call) -> Future[Any]:
        with self._changed:
            if self._closed:
                _abandon(call)
            else:
                queue.append(call)
            self._changed.notify_all()
        return call.future

    def _next(self, *queues: deque[_Call]) -> _Call | None:
        with self._changed:
            while True:
                self._changed.wait_for(lambda: self._closed or any(queues))
                if self._closed:
                    return None
                call = next(filter(None, queues)).popleft()
                if call.future.running() or call.future.set_running_or_notify_cancel():
                    return call

    def _work_here(self) -> None:
        while call := self._next(self._here, self._anywhere):
            try:
                call.future.set_result(call.task(*call.args, **call.kwargs))
            except BaseException as error:
                call.future.set_exception(error)

    def _feed_first(self, helper: Helper) -> None:
        self._feed(helper, self._there, self._anywhere)
        with self._changed:
            self._first_alive = False
            while self._there:
                self._queue(self._here, self._there.popleft())

    def _feed(self, helper: Helper, *queues: deque[_Call]) -> None:
        with closing(helper), suppress(EOFError, OSError):
            helper.wait_until_ready()
            while call := self._next(*queues):
                answer: tuple[Any, ...] = ()
                try:
                    answer = helper.run(call.task, call.args, call.kwargs)
                finally:
                    if answer:
                        call.future.set_result(answer[0])
                    else:
                        self._queue(self._here, call)


def _abandon(call: _Call) -> None:
    with suppress(InvalidStateError):
        call.future.set_exception(CancelledError())
