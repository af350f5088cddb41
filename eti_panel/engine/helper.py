"""A Python process that runs the calls it is sent, one at a time.

It is not made with `multiprocessing`, which would run the main script again, import from the working directory and
fix the start method for users' calculators. A fork would hang once the parent has used Polars.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from eti_panel.engine.process import set_up_process

_READY = b"eti-panel helper\n"


class Helper:
    """Its pipes raise `EOFError` or `OSError` once it is gone."""

    def __init__(self, preload: Sequence[str]) -> None:
        start = f"import sys; sys.path[:] = {list(map(str, sys.path))!a}; from {__name__} import serve; serve()"
        # Whatever it would print could quote a person's values.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", start, *preload],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        assert self._process.stdin and self._process.stdout
        self._calls, self._answers = self._process.stdin, self._process.stdout
        self._task: object = None

    def wait_until_ready(self) -> None:
        # Start-up scripts may have printed something.
        while (line := self._answers.readline()) and not line.endswith(_READY):
            pass
        if not line:
            raise EOFError

    def run(self, task: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Any, ...]:
        """`(result,)`, or `()` if the call failed or could not travel."""
        try:
            # A step's task is the same for all its partitions, and can be slow to send.
            call = pickle.dumps((None if task is self._task else task, args, kwargs), pickle.HIGHEST_PROTOCOL)
        except Exception:
            return ()
        _send(self._calls, call)
        message, answer = _receive(self._answers), ()
        with suppress(Exception):
            answer = pickle.loads(message)
        self._task = task if answer else None
        return answer

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        for pipe in (self._calls, self._answers):
            with suppress(OSError):
                pipe.close()
        self._process.wait()


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    set_up_process(1)
    sys.meta_path.insert(0, _NoPandasForPandera())
    for module in sys.argv[1:]:
        import_module(module)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(_private_stdin(), calls), daemon=True).start()
    answers.write(_READY)
    answers.flush()
    task = None
    while True:
        try:
            new, args, kwargs = pickle.loads(calls.get())
            task = new or task
            assert task is not None
            answer = pickle.dumps((task(*args, **kwargs),), pickle.HIGHEST_PROTOCOL)
        except Exception:
            answer = pickle.dumps(())
        _send(answers, answer)


class _NoPandasForPandera:
    """pandera loads pandas wherever it is installed, which takes five times as long as the rest of it.

    That would break a user's own pandera, so it is done only here. Should it ever break ours, the parent takes over.
    """

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas" and any(
            frame.f_globals.get("__name__", "").startswith("pandera") for frame, _line in traceback.walk_stack(None)
        ):
            raise ModuleNotFoundError("No module named 'pandas'", name=name)


def _private_stdin() -> IO[bytes]:
    """On Windows, a pending read of the standard input would block any library that looks at it as it loads."""
    pipe = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    return pipe


def _listen(pipe: IO[bytes], calls: queue.SimpleQueue[bytes]) -> None:
    """The helper ends with its parent, even in mid-task: a killed run frees its output folder for the next."""
    try:
        while True:
            calls.put(_receive(pipe))
    finally:
        os._exit(1)


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    if len(header := pipe.read(8)) == 8 and len(message := pipe.read(size := int.from_bytes(header))) == size:
        return message
    raise EOFError
