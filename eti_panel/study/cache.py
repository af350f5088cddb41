"""Keep each step's result in the output folder, under a key made of everything that feeds it."""

import dataclasses
import hashlib
import importlib
import pickle
import shutil
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from eti_panel.engine.partitions import Store
from eti_panel.engine.versions import code_fingerprint
from eti_panel.options.base import Options

Result = TypeVar("Result")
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

    def fetch(self, step: str, key: str, build: Callable[[Store], Result]) -> tuple[Result, bool]:
        """The step's result, and whether it was reused. The files that it refers to lie in the step's own folder."""
        entry = self.folder / step
        try:
            with (entry / _MANIFEST).open("rb") as file:
                stored_key, result = _Reader(file, entry).load()
            if stored_key == key:
                return result, True
        except Exception:
            # Whatever is wrong with an entry, building it again mends it.
            pass
        self._drop(step)
        entry.mkdir(parents=True)
        try:
            result = build(Store(entry))
            self.verify()
            with (entry / _MANIFEST).open("wb") as file:
                _Writer(file, entry).dump((key, result))
        except BaseException:
            shutil.rmtree(entry, ignore_errors=True)
            raise
        return result, False

    def keep_only(self, steps: Collection[str]) -> None:
        for entry in list(self.folder.glob("*")):
            if entry.name not in steps:
                self._drop(entry.name)

    def _drop(self, step: str) -> None:
        entry = self.folder / step
        if entry.exists():
            (entry / _MANIFEST).unlink(missing_ok=True)
            shutil.rmtree(entry)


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
