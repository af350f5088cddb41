"""A partition holds all the rows of some people, sorted by person and year."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Ints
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
    narrowed: tuple[str, ...] = ()
    """Int64 columns that the file holds in fewer bytes."""
    extends: "Partition | None" = None
    """Holds the first of `columns`, for the same rows, so that adding a column does not write the others again."""

    def read(self, columns: Iterable[str] | None = None, start: int = 0, stop: int | None = None) -> pl.DataFrame:
        """The named columns, once each. Names match in any letter case and come back as they were asked for."""
        stored = {name: resolve(name, self.columns) for name in (self.columns if columns is None else columns)}
        found = self._series(set(stored.values()), start, self.rows if stop is None else stop)
        return pl.DataFrame([found[name].alias(asked) for asked, name in stored.items()])

    def _series(self, names: set[str], start: int, stop: int) -> dict[str, pl.Series]:
        found = self.extends._series(names & set(self.extends.columns), start, stop) if self.extends else {}
        if not (own := sorted(names - set(found))):
            return found
        if isinstance(self.source, pl.DataFrame):
            frame = self.source if stop - start == self.rows else self.source[start:stop]
            return found | {name: frame.get_column(name) for name in own}
        import pyarrow as pa

        # Mapped, so that only these rows of these columns are read, and whole columns are not copied.
        with pa.memory_map(str(self.source)) as mapped:
            table = pa.ipc.open_file(mapped).read_all().slice(start, stop - start)
        for name in own:
            column = table.column(name)
            if stop - start < self.rows:
                # A copy lets the file be unmapped. Slices of hundreds of files would each keep megabytes resident.
                text = pa.types.is_string_view(column.type)
                column = column.cast(pa.large_string()) if text else pa.chunked_array([pa.concat_arrays(column.chunks)])
            numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
            if numeric and column.num_chunks == 1 and not column.null_count:
                # Quicker to set up than Arrow's interface, and unlike `to_numpy` it does not import pandas.
                values = np.from_dlpack(column.chunk(0))
                found[name] = pl.Series(name, values.astype(np.int64) if name in self.narrowed else values)
            else:
                series = pl.Series(name, column)
                found[name] = series.cast(pl.Int64) if name in self.narrowed else series
        return found

    def lazy(self) -> pl.LazyFrame:
        own = self.source.lazy() if isinstance(self.source, pl.DataFrame) else pl.scan_ipc(self.source, glob=False)
        own = own.cast(dict.fromkeys(self.narrowed, pl.Int64))
        return pl.concat([self.extends.lazy(), own], how="horizontal") if self.extends else own


@dataclass(frozen=True)
class Store:
    """Where a step keeps its partitions: a folder, or memory when there is none."""

    folder: Path | None = None

    def put(
        self, name: str, frame: pl.DataFrame, extends: Partition | None = None, order: Ints | None = None
    ) -> Partition:
        """With `extends`, the frame holds further columns for that partition's rows.

        `order` rearranges the rows, which is quicker here, once they are narrow.
        """
        narrow = frame.rechunk() if self.folder is None else pl.DataFrame(list(map(_narrow, frame.rechunk())))
        narrow = narrow if order is None else narrow[order]
        columns = (*(extends.columns if extends else ()), *frame.columns)
        if self.folder is None:
            return Partition(narrow, narrow.height, columns, (), extends)
        path = self.folder / f"{name}.arrow"
        with whole_file(path) as file:
            narrow.write_ipc(file, record_batch_size=max(narrow.height, 1))
        narrowed = tuple(new.name for new, old in zip(narrow, frame, strict=True) if new.dtype != old.dtype)
        return Partition(path, narrow.height, columns, narrowed, extends)

    def discard(self, parts: Iterable[Partition]) -> None:
        for part in parts:
            if isinstance(part.source, Path):
                part.source.unlink(missing_ok=True)
            self.discard([part.extends] if part.extends else [])


def _narrow(column: pl.Series) -> pl.Series:
    if column.dtype != pl.Int64 or column.is_empty() or column.has_nulls():
        return column
    values = column.to_numpy()
    small = np.min_scalar_type(min(int(values.min()), -int(values.max()) - 1))
    return pl.Series(column.name, values.astype(small, copy=False))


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
    return pl.concat(part.lazy() for part in parts).select(public(parts[0].columns))
