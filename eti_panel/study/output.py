"""The output folder: one run at a time, and an earlier output stays whole until a new one is complete."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from eti_panel.errors import StudyError

_MARKER = ".eti-panel"
_PUBLISHED = ("release", "microdata/panel", "microdata/panel.csv", "microdata/panel.dta", "microdata/codebook.md")
"""What a run replaces. `release` leaves first and returns last, so it never stands beside another run's panel."""


@dataclass(frozen=True)
class OutputFolder:
    root: Path

    @property
    def work(self) -> Path:
        """Everything temporary. It holds people's rows, so it lies under `microdata/`."""
        return self.root / "microdata" / ".work"

    @property
    def draft(self) -> Path:
        """The new output, laid out like `root`."""
        return self.work / "new"

    @property
    def cache(self) -> Path:
        return self.root / "microdata" / ".cache"

    def publish(self) -> None:
        """Swap the draft in, by renames alone. The journal marks the point from which `recover` finishes the swap."""
        (self.work / "old" / "microdata").mkdir(parents=True)
        for name in _PUBLISHED:
            if (self.root / name).exists():
                (self.root / name).rename(self.work / "old" / name)
        (self.work / "old").rename(self.work / "replaced")
        self.recover()

    def recover(self) -> None:
        """Finish or undo an interrupted swap, and delete what a run left behind."""
        source = self.draft if (self.work / "replaced").exists() else self.work / "old"
        for name in reversed(_PUBLISHED):
            if (source / name).exists():
                (source / name).rename(self.root / name)
        if self.work.exists():
            shutil.rmtree(self.work)


@contextmanager
def open_output(root: Path, inputs: Iterable[Path] = ()) -> Iterator[OutputFolder]:
    root = root.resolve()
    output = OutputFolder(root)
    replaced = [output.work, output.cache, *(root / name for name in _PUBLISHED)]
    for path in inputs:
        if any(path.resolve().is_relative_to(place) for place in replaced):
            raise StudyError(f"{path} is an input, and this run would replace it. Choose another folder for --out.")
    if root.exists() and not (root / _MARKER).exists() and (not root.is_dir() or any(root.iterdir())):
        raise StudyError(f"{root} exists and was not made by eti-panel. Choose a new or empty folder for --out.")
    try:
        root.mkdir(parents=True, exist_ok=True)
        (root / _MARKER).touch()
    except (PermissionError, NotADirectoryError) as error:
        raise StudyError(f"The output folder {root} cannot be written: {error.strerror}.") from None
    # The system drops the lock when a process dies, so a killed run never blocks the next.
    lock = FileLock(root / f"{_MARKER}.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise StudyError(f"Another run is writing to {root}. Wait for it, or choose another folder.") from None
    try:
        output.recover()
        (output.draft / "microdata").mkdir(parents=True)
        yield output
    finally:
        try:
            output.recover()
        finally:
            lock.release()
