"""Keep each step's result in the output folder, under a key made of everything that feeds it."""

import dataclasses
import hashlib
import importlib
import pickle
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from eti_panel.engine.disk import Blocked, remove
from eti_panel.engine.partitions import Store
from eti_panel.engine.versions import code_fingerprint
from eti_panel.options.base import Options

Result = TypeVar("Result")
ABSENT = object()
_MANIFEST = "manifest"
_ARRAYS = {("numpy", "dtype"), ("numpy._core.numeric", "_frombuffer")}


def make_key(*feeds: object) -> str:
    return hashlib.sha256(repr((code_fingerprint(), feeds)).encode()).hexdigest()[:32]


def stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class Cache:
    folder: Path
    verify: Callable[[], None]
    """Raises if an input has changed since it was fingerprinted; nothing is stored then."""

    def find(self, step: str, key: str) -> Any:
        """The step's stored result, or `ABSENT`. Whatever is wrong with an entry, building it again mends it."""
        entry = self.folder / step
        with suppress(Exception), (entry / _MANIFEST).open("rb") as file:
            stored_key, result = _Reader(file, entry).load()
            if stored_key == key:
                return result
        return ABSENT

    def keep(self, step: str, key: str, build: Callable[[Store], Result]) -> Result:
        """The files that the result refers to must lie in the store that `build` gets."""
        entry = self.folder / step
        self._drop(step)
        entry.mkdir(parents=True)
        try:
            result = build(Store(entry, packed=True))
            self.verify()
            with (entry / _MANIFEST).open("wb") as file:
                _Writer(file, entry).dump((key, result))
        except BaseException:
            with suppress(Blocked):
                remove(entry)
            raise
        return result

    def keep_only(self, steps: Collection[str]) -> None:
        for entry in list(self.folder.glob("*")):
            if entry.name not in steps:
                # The work is done by now, so an open file must not stop the run.
                with suppress(Blocked):
                    self._drop(entry.name)

    def _drop(self, step: str) -> None:
        remove(self.folder / step / _MANIFEST)
        remove(self.folder / step)


class _Writer(pickle.Pickler):
    """Stores a path as its name and stamp, so that the folder can move and a touched file is noticed."""

    def __init__(self, file: BinaryIO, entry: Path) -> None:
        super().__init__(file, protocol=5)
        self.entry = entry

    def persistent_id(self, item: object) -> object:
        return (item.relative_to(self.entry).as_posix(), stamp(item)) if isinstance(item, Path) else None


class _Reader(pickle.Unpickler):
    """Builds our own records and arrays and nothing else, so a manifest cannot run code."""

    def __init__(self, file: BinaryIO, entry: Path) -> None:
        super().__init__(file)
        self.entry = entry

    def persistent_load(self, stored: Any) -> Path:
        name, known = stored
        if stamp(self.entry / name) != known:
            raise pickle.UnpicklingError(f"{name} has changed")
        return self.entry / str(name)

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _ARRAYS:
            return super().find_class(module, name)
        found = getattr(importlib.import_module(module), name) if module.startswith("eti_panel.") else None
        if not (isinstance(found, type) and (dataclasses.is_dataclass(found) or issubclass(found, Options))):
            raise pickle.UnpicklingError(f"{module}.{name} is not one of our records")
        return found
