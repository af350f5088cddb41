"""A partition holds all the rows of some people, sorted by person and year."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import polars as pl

from eti_panel.errors import StudyError
from eti_panel.hints import nearest

DRAFT = ".draft"
YEAR = "year"
INTERNAL = "__"
"""Columns with this prefix are ours, and are never exported."""
PERSON = "__person"
"""Int64, ascending and below the partition's count of people. It means nothing outside the partition."""
SEED = "__seed"
"""UInt64 from the person's id alone. Random draws that start from it do not depend on the partitions."""


@dataclass(frozen=True)
class Partition:
    source: Path | pl.DataFrame
    rows: int
    columns: tuple[str, ...]

    def read(self, columns: Iterable[str] | None = None) -> pl.DataFrame:
        """The named columns, once each. Names match in any letter case and come back as they were asked for."""
        stored = {name: resolve(name, self.columns) for name in (self.columns if columns is None else columns)}
        frame = self.source
        if isinstance(frame, Path):
            positions = sorted({self.columns.index(name) for name in stored.values()})
            with frame.open("rb") as file:
                frame = pl.read_ipc(file, columns=positions)
        return pl.DataFrame([frame.get_column(name).alias(asked) for asked, name in stored.items()])


@dataclass(frozen=True)
class Store:
    """Where a step keeps its partitions: a folder, or memory when there is none."""

    folder: Path | None = None

    def put(self, name: str, frame: pl.DataFrame) -> Partition:
        frame = frame.rechunk()
        if self.folder is None:
            return Partition(frame, frame.height, tuple(frame.columns))
        path = self.folder / f"{name}.arrow"
        with whole_file(path) as file:
            frame.write_ipc(file, record_batch_size=max(frame.height, 1))
        return Partition(path, frame.height, tuple(frame.columns))

    def discard(self, parts: Iterable[Partition]) -> None:
        for part in parts:
            if isinstance(part.source, Path):
                part.source.unlink(missing_ok=True)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write a file that appears only when it is complete: a cluster may run a task twice, or kill it."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}{DRAFT}")
    with draft.open("wb") as file:
        yield file
    draft.replace(path)


def resolve(name: str, columns: Sequence[str]) -> str:
    """The column that `name` means, in any letter case."""
    if name in columns:
        return name
    for column in columns:
        if column.lower() == name.lower():
            return column
    raise StudyError(f"There is no column '{name}'.{nearest(name, public(columns))}")


def public(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if not name.startswith(INTERNAL)]


def scan(parts: Sequence[Partition]) -> pl.LazyFrame:
    """All the partitions as one lazy table, without our own columns."""
    frames = [
        p.source.lazy() if isinstance(p.source, pl.DataFrame) else pl.scan_ipc(p.source, glob=False) for p in parts
    ]
    return pl.concat(frames).select(public(parts[0].columns))
