"""Turn a path, a glob or a list into the files that it names."""

import glob
import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eti_panel.errors import DataError
from eti_panel.options.base import Source


@dataclass(frozen=True)
class InputFile:
    """One table to read: a file, a folder of Parquet files, or a frame."""

    label: str
    """How messages name it."""
    path: Path | None = None
    year: int | None = None
    """From `{year}` in the name."""
    frame: Any = field(default=None, compare=False, repr=False)


def locate(source: Source) -> list[InputFile]:
    if source.frame is not None:
        return [InputFile("the frame", frame=source.frame)]
    found: dict[Path, InputFile] = {}
    for pattern in source.patterns:
        names = sorted(glob.glob(pattern.replace("{year}", "[0-9]" * 4), root_dir=source.base, recursive=True))  # noqa: PTH207
        if (source.base / pattern).exists():
            names = [pattern]
        if not names:
            raise DataError(f"No file matches '{pattern}' (looked from {source.base}).")
        for name in names:
            path = (source.base / name).resolve()
            found.setdefault(path, InputFile(name, path, _year(pattern, name)))
    return list(found.values())


def _year(pattern: str, name: str) -> int | None:
    if "{year}" not in pattern:
        return None
    expression = re.escape(Path(pattern).as_posix()).replace(r"\{year\}", r"(\d{4})")
    match = re.fullmatch(expression.replace(r"\*", ".*?").replace(r"\?", "."), Path(name).as_posix())
    if match is None:
        raise DataError(f"The year cannot be taken from '{name}' with the pattern '{pattern}'.")
    return int(match[1])


def fingerprint(path: Path) -> str:
    """The SHA-256 of a file's content, or of the names and contents of a folder's files."""
    if path.is_dir():
        inside = sorted(file for file in path.rglob("*") if file.is_file())
        listing = "\n".join(f"{file.relative_to(path).as_posix()} {fingerprint(file)}" for file in inside)
        return hashlib.sha256(listing.encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
