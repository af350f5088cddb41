"""One run at a time in an output folder."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from eti_panel.engine.disk import make_writable, remove
from eti_panel.errors import StudyError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)
_WINDOWS_NO_LOCKS = (1, 50)
"""An invalid function, and a request that is not supported."""


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """The system drops the lock when a process dies, so a killed run never blocks the next."""
    path = root / ".eti-panel.lock"
    make_writable(path)
    lock = FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise StudyError(f"Another run is writing to {root}. Wait for it, or choose another folder.") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS and getattr(error, "winerror", None) not in _WINDOWS_NO_LOCKS:
            raise StudyError(f"The output folder {root} cannot be written: {error.strerror}.") from None
    try:
        if lock.is_locked:
            yield
        else:
            with _marked_busy(root):
                yield
    finally:
        lock.release()


@contextmanager
def _marked_busy(root: Path) -> Iterator[None]:
    """A file stands in for the lock. Unlike a lock, it outlives a run that is killed."""
    mark = root / ".eti-panel.busy"
    try:
        mark.touch(exist_ok=False)
    except FileExistsError:
        raise StudyError(
            f"Another run is writing to {root}, or one was killed: this drive has no file locks to tell which. "
            f"If none is running, delete {mark}."
        ) from None
    try:
        logging.getLogger(__name__).warning(
            "The drive of %s has no file locks. The file %s keeps other runs out until this one ends.", root, mark.name
        )
        yield
    finally:
        remove(mark)
