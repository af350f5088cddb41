"""Delete and rename under Windows' rules: an open file is in the way, and so is a read-only flag."""

import errno
import os
import stat
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from eti_panel.errors import StudyError

PAUSES = (0.0, 0.05, 0.2, 0.5, 1.0, 2.0)
"""Seconds between tries. A virus scanner lets go within them."""
_DENIED = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)
_WINDOWS_DENIED = (5, 32, 33, 1224)
"""Access denied, a sharing violation, a lock violation, and a mapped file."""


class Blocked(StudyError):
    """A file can be neither moved nor deleted."""

    def __init__(self, path: Path | str) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path} is open in another program, or you may not change it. Close it and run again."


def remove(path: Path) -> None:
    """Delete a file, or a folder with all that it holds. It may be absent. A link is never followed."""
    if not os.path.lexists(path):
        return
    if is_folder(path):
        make_writable(path)
        for child in list(path.iterdir()):
            remove(child)
        # Windows keeps a deleted file's name until its last reader has closed it.
        _insist(path.rmdir, path, lambda: path, (*_DENIED, errno.ENOTEMPTY))
    else:
        _insist(path.unlink, path, lambda: path)


def rename(source: Path, target: Path) -> None:
    """Move a file or a folder, within one drive, to a name that is free."""
    target.parent.mkdir(parents=True, exist_ok=True)
    _insist(lambda: source.rename(target), source if is_folder(source) else None, lambda: _open_file(source))


def is_folder(path: Path) -> bool:
    """False for a link to a folder, and for a Windows junction."""
    if path.is_symlink() or not path.is_dir():
        return False
    return getattr(path.lstat(), "st_reparse_tag", None) != 0xA0000003


def make_writable(path: Path) -> None:
    with suppress(OSError):
        mode = path.lstat().st_mode
        if not mode & stat.S_IWUSR:
            path.chmod(mode | stat.S_IWUSR)


def _insist(
    action: Callable[[], object], flagged: Path | None, culprit: Callable[[], Path], passing: tuple[int, ...] = _DENIED
) -> None:
    """`flagged` is the path whose read-only flag could be what stops the action."""
    for pause in (*PAUSES, None):
        try:
            action()
        except OSError as error:
            if error.errno not in passing and getattr(error, "winerror", None) not in _WINDOWS_DENIED:
                raise
            if pause is None:
                raise Blocked(culprit()) from None
            if flagged:
                make_writable(flagged)
            time.sleep(pause)
        else:
            return


def _open_file(path: Path) -> Path:
    """The file that keeps a folder in place. Windows refuses to rename an open file even to its own name."""
    for file in sorted(path.rglob("*")):
        try:
            if file.is_file():
                file.rename(file)
        except OSError:
            return file
    return path
