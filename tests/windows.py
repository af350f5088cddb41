"""Windows' rules for files, on any system. The errors' texts are Danish, so that nothing can depend on them."""

import errno
import os
import stat
from pathlib import Path


class Windows:
    def __init__(self, monkeypatch):
        self.held = {}
        monkeypatch.setattr("eti_panel.engine.disk.PAUSES", (0, 0, 0))
        for name in ("rename", "replace", "unlink"):
            monkeypatch.setattr(os, name, self._guarded(name, getattr(os, name)))

    def hold(self, path, refusals=float("inf")):
        """Keep a file open until it has stopped so many operations."""
        self.held[path.stat().st_ino] = refusals

    def _guarded(self, name, operation):
        def guarded(path, *target, **keys):
            if not keys.get("dir_fd"):
                self._check(name, Path(path), *map(Path, target))
            return operation(path, *target, **keys)

        return guarded

    def _check(self, name, path, target=None):
        if name == "rename" and target != path and target.exists():
            raise FileExistsError(errno.EEXIST, "Filen findes allerede", str(path))
        lost = {"unlink": path, "replace": target}.get(name)
        if lost and lost.exists() and not lost.lstat().st_mode & stat.S_IWUSR:
            raise PermissionError(errno.EACCES, "Adgang nægtet", str(path))
        for file in (path, *([] if path.is_symlink() else path.rglob("*"))):
            if file.exists() and self.held.get(number := file.lstat().st_ino, 0) > 0:
                self.held[number] -= 1
                raise PermissionError(errno.EACCES, "Filen bruges af en anden proces", str(path))
