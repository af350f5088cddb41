"""The output folder. An earlier output stays whole until a new one is complete, and no file of the user's is lost."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from eti_panel.engine.disk import Blocked, is_folder, make_writable, remove, rename
from eti_panel.errors import StudyError
from eti_panel.study.output_files import LISTING, Written, write_listing
from eti_panel.study.output_lock import locked

_MARKER = ".eti-panel"
_OUTPUTS = ("release", "microdata/panel", "microdata/panel.csv", "microdata/panel.dta", "microdata/codebook.md")
_PUBLISHED = (*_OUTPUTS, LISTING)
"""What a run replaces. `release` leaves first and returns last, so it never stands beside another run's panel."""
_PUBLISH_TRIES = 8
"""Each takes a few seconds, so someone who sees the notice has about half a minute to close the file."""
_log = logging.getLogger(__name__)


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

    @property
    def _old(self) -> Path:
        """The earlier output on its way out. While it has this name, an interrupted swap is undone."""
        return self.work / "old"

    @property
    def _replaced(self) -> Path:
        """The earlier output once it is all out. From then on, an interrupted swap is finished."""
        return self.work / "replaced"

    def publish(self) -> None:
        """Swap the draft in, by renames alone. If an open file prevents that, the draft is kept beside the output."""
        write_listing(self.draft)
        for tries_left in reversed(range(_PUBLISH_TRIES)):
            try:
                self._swap()
            except Blocked as error:
                if not tries_left:
                    raise StudyError(f"The run is finished, and its output is in {self._rescue()}. {error}") from None
                if tries_left == _PUBLISH_TRIES - 1:
                    _log.warning("Waiting for %s to be closed ...", error.path)
            else:
                break
        # The new output is in place. Should clearing up fail, the next run does it.
        try:
            self.recover()
        except Blocked as error:
            _log.warning("%s is in use, so the next run will clear up %s.", error.path, self.work)

    def check_replaceable(self) -> None:
        """Move the earlier output out and back, which fails now if the swap would fail after the run."""
        try:
            self._move(self.root, self._old, _PUBLISHED)
        finally:
            self.recover()

    def recover(self) -> None:
        """Finish or undo an interrupted swap, and delete what a run left behind."""
        if self._replaced.exists():
            self._bring_in(self.draft)
            self._return_users_files()
            # A half-deleted output would have lost its listing, and pass for the user's.
            rename(self._replaced, _unused(self.work / "discarded"))
        else:
            self._bring_in(self._old)
            if (self.draft / LISTING).exists():
                _log.warning("An earlier run finished, but could not replace the output. See %s.", self._keep_draft())
        remove(self.work)

    def _swap(self) -> None:
        if not self._replaced.exists():
            self._old.mkdir(exist_ok=True)
            try:
                self._move(self.root, self._old, _PUBLISHED)
                rename(self._old, self._replaced)
            except Blocked:
                self._bring_in(self._old)
                raise
        self._bring_in(self.draft)

    def _rescue(self) -> Path:
        """Where the finished output is, after a swap that failed."""
        if not self._replaced.exists():
            with suppress(Blocked):
                return self._keep_draft()
        return self.draft

    def _keep_draft(self) -> Path:
        rename(self.draft, place := _unused(self.root / "microdata" / "finished"))
        return place

    def _bring_in(self, source: Path) -> None:
        names = [name for name in reversed(_PUBLISHED) if os.path.lexists(source / name)]
        # Someone may have made these anew since a run was killed.
        self._set_aside(self.root, [name for name in names if os.path.lexists(self.root / name)])
        self._move(source, self.root, names)

    def _return_users_files(self) -> None:
        """What the user added goes back to its place. What they changed, or a new file displaces, is set aside."""
        written, displaced = Written.read(self._replaced), []

        def sort(name: str) -> None:
            path, place = self._replaced / name, self.root / name
            if is_folder(path) and (written.any_within(name) or place.is_dir()):
                make_writable(path)
                for child in sorted(path.iterdir()):
                    sort(f"{name}/{child.name}")
            elif os.path.lexists(path) and not written.unchanged(name):
                if name in written.signatures or os.path.lexists(place):
                    displaced.append(name)
                else:
                    rename(path, place)

        for name in _OUTPUTS:
            sort(name)
        self._set_aside(self._replaced, displaced)

    def _set_aside(self, source: Path, names: list[str]) -> None:
        if names:
            self._move(source, kept := _unused(self.root / "microdata" / "kept"), names)
            listed = names[0] + (f" and {len(names) - 1} more" if names[1:] else "")
            _log.warning("Earlier files that may hold your changes were moved to %s: %s.", kept, listed)

    @staticmethod
    def _move(source: Path, target: Path, names: Iterable[str]) -> None:
        for name in names:
            if os.path.lexists(source / name):
                rename(source / name, target / name)


def _unused(stem: Path) -> Path:
    return next(path for number in count(1) if not os.path.lexists(path := stem.with_name(f"{stem.name}-{number}")))


@contextmanager
def open_output(root: Path, inputs: Iterable[Path] = ()) -> Iterator[OutputFolder]:
    root = root.resolve()
    output = OutputFolder(root)
    replaced = [output.work, output.cache, *(root / name for name in _PUBLISHED)]
    for path in inputs:
        if any(path.resolve().is_relative_to(place) for place in replaced):
            raise StudyError(f"{path} is an input, and this run would replace it. Choose another folder for --out.")
    if not (root / _MARKER).exists():
        _start(root)
    with locked(root):
        output.recover()
        output.check_replaceable()
        (output.draft / "microdata").mkdir(parents=True)
        try:
            yield output
        finally:
            # What cannot be cleared up now must not hide the run's result, or its error.
            with suppress(Blocked):
                output.recover()


def _start(root: Path) -> None:
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise StudyError(f"{root} exists and was not made by eti-panel. Choose a new or empty folder for --out.")
    try:
        root.mkdir(parents=True, exist_ok=True)
        (root / _MARKER).touch()
    except OSError as error:
        raise StudyError(f"The output folder {root} cannot be written: {error.strerror}.") from None
