"""A partition holds all the rows of some people, sorted by person and year."""

import mmap
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from eti_panel.engine.widths import narrowed, wide_frame, wide_type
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
    extends: "Partition | None" = None
    """Holds the first of `columns`, for the same rows, so that adding a column does not write the others again."""

    def read(self, columns: Iterable[str] | None = None, rows: range | None = None) -> pl.DataFrame:
        """The named columns, once each. Names match in any letter case and come back as they were asked for."""
        return wide_frame(self.read_narrow(columns, rows))

    def read_narrow(self, columns: Iterable[str] | None = None, rows: range | None = None) -> pl.DataFrame:
        """In the stored types. The caller must widen a column before it computes with it."""
        stored = {name: resolve(name, self.columns) for name in (self.columns if columns is None else columns)}
        found = self._series(set(stored.values()), rows)
        return pl.DataFrame([found[name].alias(asked) for asked, name in stored.items()])

    def _series(self, names: set[str], rows: range | None) -> dict[str, pl.Series]:
        found = self.extends._series(names & set(self.extends.columns), rows) if self.extends else {}
        if not (own := sorted(names - set(found))):
            return found
        if isinstance(self.source, pl.DataFrame):
            frame = self.source if rows is None else self.source.slice(rows.start, len(rows))
            return found | {name: frame.get_column(name) for name in own}
        import pyarrow as pa

        # Mapped, so that only these rows of these columns are read, and whole columns are not copied.
        # PyArrow's own map asks the system to read ahead, which costs more than a slice does.
        with self.source.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        batch = pa.ipc.open_file(pa.py_buffer(mapped)).get_batch(0)
        for name in own:
            column = batch.column(name)
            if rows is not None:
                # A copy lets the file be unmapped. Slices of thousands of files would each hold memory and a handle.
                column = pa.concat_arrays([column.slice(rows.start, len(rows))])
            if (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)) and not column.null_count:
                # Quicker to set up than Arrow's interface, and unlike `to_numpy` it does not import pandas.
                found[name] = pl.Series(name, np.from_dlpack(column))
            else:
                found[name] = pl.Series(name, column)
        return found

    def lazy(self) -> pl.LazyFrame:
        own = self.source.lazy() if isinstance(self.source, pl.DataFrame) else pl.scan_ipc(self.source, glob=False)
        own = own.cast({name: wide_type(dtype) for name, dtype in own.collect_schema().items()})
        return pl.concat([self.extends.lazy(), own], how="horizontal") if self.extends else own


@dataclass(frozen=True)
class Store:
    """Where a step keeps its partitions: a folder, or memory when there is none."""

    folder: Path | None = None

    def put(self, name: str, frame: pl.DataFrame, extends: Partition | None = None) -> Partition:
        """With `extends`, the frame holds further columns for that partition's rows."""
        columns = (*(extends.columns if extends else ()), *frame.columns)
        if self.folder is None:
            return Partition(pl.DataFrame([own.rechunk() for own in frame]), frame.height, columns, extends)
        import pyarrow as pa

        path = self.folder / f"{name}.arrow"
        batch = pa.RecordBatch.from_arrays([narrowed(own).to_arrow() for own in frame], frame.columns)
        with (
            whole_path(path) as draft,
            pa.OSFile(str(draft), "wb") as file,
            pa.ipc.new_file(file, batch.schema) as writer,
        ):
            writer.write_batch(batch)
        return Partition(path, frame.height, columns, extends)

    def discard(self, parts: Iterable[Partition]) -> None:
        for part in parts:
            if isinstance(part.source, Path):
                part.source.unlink(missing_ok=True)
            self.discard([part.extends] if part.extends else [])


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
    return pl.concat(part.lazy() for part in parts).select(public(parts[0].columns))
