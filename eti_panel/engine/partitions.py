"""A partition holds all the rows of some people, sorted by person and year."""

import mmap
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import polars as pl
import pyarrow as pa

from eti_panel.engine.plans import Step, collect, names
from eti_panel.engine.workers import Workers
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
_MAPPED, _PACKED = ".arrow", ".ipc"


@dataclass(frozen=True)
class Partition:
    sources: tuple[Path | pl.DataFrame, ...]
    """Tables of the same rows, side by side, so that adding a column does not write the others again."""
    rows: int
    columns: tuple[str, ...]
    steps: tuple[Step, ...] = ()
    """Applied whenever the partition is read."""

    def lazy(self) -> pl.LazyFrame:
        tables = [_scan(source) for source in self.sources]
        plan = pl.concat(tables, how="horizontal") if tables[1:] else tables[0]
        for step in self.steps:
            plan = step(plan)
        return plan.select(self.columns)

    def read(self, columns: Iterable[str] | None = None) -> pl.DataFrame:
        """The named columns, once each. Names match in any letter case and come back as they were asked for."""
        stored = {name: resolve(name, self.columns) for name in (self.columns if columns is None else columns)}
        return collect(self.lazy().select(pl.col(name).alias(asked) for asked, name in stored.items())).rechunk()

    def then(self, step: Step) -> "Partition":
        """With one more step. After one that drops rows, `rows` is an upper bound until they are counted."""
        return replace(self, columns=tuple(names(step(self.lazy()))), steps=(*self.steps, step))

    def beside(self, other: "Partition") -> "Partition":
        return Partition((*self.sources, *other.sources), self.rows, (*self.columns, *other.columns))


def _scan(source: Path | pl.DataFrame) -> pl.LazyFrame:
    if isinstance(source, pl.DataFrame):
        return source.lazy()
    if source.suffix == _MAPPED:
        return mapped(source).lazy()
    if source.suffix == _PACKED:
        return pl.scan_ipc(source, glob=False, hive_partitioning=False)
    return pl.scan_parquet(source, glob=False, hive_partitioning=False)


def mapped(source: Path | pl.DataFrame) -> pl.DataFrame:
    """A table that a `Store` has not packed. Only the rows and columns that are then used get read."""
    if isinstance(source, pl.DataFrame):
        return source
    # PyArrow's own map asks the system to read ahead, which costs more than a slice of the file does.
    with source.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return pl.DataFrame(pa.ipc.open_file(pa.py_buffer(content)).read_all())


@dataclass(frozen=True)
class Store:
    """Where a step keeps its partitions: a folder, or memory when there is none."""

    folder: Path | None = None
    packed: bool = False
    """Compressed, for a folder that outlasts the run. Such files take a sixth of the disk, and are slower to use."""

    def put(self, name: str, frame: pl.DataFrame) -> Partition:
        frame = frame.rechunk()
        if self.folder is None:
            return Partition((frame,), frame.height, tuple(frame.columns))
        path = self.folder / f"{name}{_PACKED if self.packed else _MAPPED}"
        with whole_path(path) as draft:
            _write(frame, draft, "lz4" if self.packed else None)
        return Partition((path,), frame.height, tuple(frame.columns))

    def discard(self, parts: Iterable[Partition]) -> None:
        for source in (source for part in parts for source in part.sources):
            if isinstance(source, Path):
                source.unlink(missing_ok=True)


def _write(frame: pl.DataFrame, path: Path, compression: str | None) -> None:
    """PyArrow writes the columns from where they lie, in a third of the time that Polars takes."""
    table = frame.to_arrow(compat_level=pl.CompatLevel.newest())
    options = pa.ipc.IpcWriteOptions(compression=compression, use_threads=False)
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, table.schema, options=options) as writer:
        writer.write_table(table)


def copied(parts: Sequence[Partition], name: str, workers: Workers, store: Store) -> tuple[Partition, ...]:
    return tuple(workers.map(partial(_copy, store), [(f"{name}-{n:05}", part) for n, part in enumerate(parts)]))


def _copy(store: Store, job: tuple[str, Partition]) -> Partition:
    return store.put(job[0], job[1].read())


@contextmanager
def whole_path(path: Path) -> Iterator[Path]:
    """Where to write a file that appears only when it is complete: a cluster may run a task twice, or kill it."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}{DRAFT}")
    yield draft
    draft.replace(path)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    with whole_path(path) as draft, draft.open("wb") as file:
        yield file


def resolve(name: str, columns: Sequence[str]) -> str:
    """The column that `name` means, in any letter case."""
    if (found := find(name, columns)) is None:
        raise StudyError(f"There is no column '{name}'.{nearest(name, public(columns))}")
    return found


def find(name: str, columns: Sequence[str]) -> str | None:
    return name if name in columns else next((column for column in columns if column.lower() == name.lower()), None)


def public(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if not name.startswith(INTERNAL)]


def scan(parts: Sequence[Partition]) -> pl.LazyFrame:
    """All the partitions as one lazy table, without our own columns."""
    return pl.concat(part.lazy() for part in parts).select(public(parts[0].columns))
