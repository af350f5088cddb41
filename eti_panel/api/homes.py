"""Where the rows of a Python user's register and panels live, and where the work on them runs."""

import shutil
import tempfile
import weakref
from dataclasses import dataclass, replace
from pathlib import Path

from eti_panel.engine.machine import Machine
from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError


@dataclass(frozen=True)
class Home:
    machine: Machine
    workdir: Path | None = None
    stores: tuple[Store, ...] = ()
    """A store's folder is deleted once nothing holds the store."""

    @classmethod
    def at(cls, machine: Machine, workdir: str | Path | None) -> "Home":
        return cls(machine, None if workdir is None else Path(workdir).resolve()).with_store()

    @property
    def store(self) -> Store:
        return self.stores[-1]

    def with_store(self) -> "Home":
        store = Store()
        if self.workdir is not None:
            self.workdir.mkdir(parents=True, exist_ok=True)
            store = Store(Path(tempfile.mkdtemp(prefix="eti-panel-", dir=self.workdir)))
            weakref.finalize(store, shutil.rmtree, str(store.folder), ignore_errors=True)
        return replace(self, stores=(*self.stores, store))

    def require_room(self, workers: Workers) -> None:
        if self.store.folder is not None:
            workers.require_visible([self.store.folder])
        elif workers.remote or self.machine.memory is not None:
            raise StudyError("With a memory limit, a cluster or other processes, the rows need a `workdir` to live in.")
