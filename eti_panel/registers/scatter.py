"""Bring each person's rows together with one read of the files and bounded memory.

Every batch is sorted by a hash bucket of its key and stored as a run. A partition is a range of buckets, so it takes
one slice of every run, and the ranges can be chosen once the number of rows is known.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.exchange import Parcel, Slice
from eti_panel.engine.partitions import YEAR, Partition, Store
from eti_panel.engine.workers import Workers
from eti_panel.files.drift import Seen, firmer_kinds
from eti_panel.files.names import folded
from eti_panel.files.read import Kind, Reader, dated
from eti_panel.registers.doubts import Signs, count_signs, sign_warnings
from eti_panel.registers.ids import BUCKETS, buckets
from eti_panel.registers.label_doubts import CodeCounts, Labelled, count_codes, labelled_columns
from eti_panel.registers.tables import TablePlan


@dataclass(frozen=True)
class Run:
    parcel: Parcel
    """Addressed by bucket."""
    file: int
    seen: Seen
    size: int
    rows_read: int
    rows_empty: int
    """Of a wide file: the further person-years that have no value."""
    rows_by_year: Counter[int]
    signs: Signs

    @property
    def part(self) -> Partition:
        return self.parcel.part


@dataclass(frozen=True)
class Piece:
    rows: Slice
    file: int


@dataclass(frozen=True)
class Scattered:
    """One file, or one table with the runs in the order of its files and lines."""

    runs: list[Run]
    warnings: list[str]
    labelled: list[Labelled] = field(default_factory=list)
    codes: CodeCounts = field(default_factory=Counter)


def scatter(
    tables: Sequence[TablePlan], ids: Sequence[str], workers: Workers, store: Store, name: str = "run"
) -> list[Scattered]:
    jobs = {(t, f): (t, table, f) for t, table in enumerate(tables) for f in range(len(table.files))}
    # With fewer files than cores, a file's batches are sorted side by side.
    lanes = 1 if workers.remote else max(workers.slots // len(tables[0].files), 1)
    task = partial(_scatter_file, store, name, ids, workers.partition_bytes, lanes)
    done = dict(zip(jobs, workers.map(task, list(jobs.values()), "Reading files"), strict=True))
    scattered = []
    for t, table in enumerate(tables):
        files = range(len(table.files))
        firmer = firmer_kinds(table.columns, (run.seen for f in files for run in done[t, f].runs), table.label)
        again = [f for f in files if any(run.seen.breaks(firmer) for run in done[t, f].runs)]
        store.discard(run.part for f in again for run in done[t, f].runs)
        firm = replace(table, columns={**table.columns, **firmer})
        done.update(zip([(t, f) for f in again], workers.map(task, [(t, firm, f) for f in again]), strict=True))
        runs = [run for f in files for run in done[t, f].runs]
        warnings = [warning for f in files for warning in done[t, f].warnings]
        held = {name for run in runs for name in run.seen.types}
        warnings += [
            f"{table.label} has no value at all for '{name}'." for name in table.columns if runs and name not in held
        ]
        labelled = [item for f in files for item in done[t, f].labelled]
        codes: CodeCounts = sum((done[t, f].codes for f in files), Counter())
        warnings += sign_warnings(sum((run.signs for run in runs), Counter()))
        scattered.append(Scattered(runs, warnings, labelled, codes))
    return scattered


def slices(runs: Sequence[Run], low: int, high: int) -> tuple[Piece, ...]:
    found = (Piece(run.parcel.slice(low, high), run.file) for run in runs)
    return tuple(piece for piece in found if piece.rows.stop > piece.rows.start)


def bucket_ranges(size: int, partition_bytes: int) -> list[tuple[int, int]]:
    count = min(max(-(-size // partition_bytes), 1), BUCKETS)
    return [(BUCKETS * i // count, BUCKETS * (i + 1) // count) for i in range(count)]


def open_file(table: TablePlan, position: int) -> tuple[Reader, dict[str, Kind]]:
    """One of the table's files, and the columns to ask it for."""
    options, columns = table.options, table.columns
    if spread := table.spreads.get(position):
        options = options.model_copy(update={key: spread.widen(getattr(options, key)) for key in ("missing", "types")})
        # Every wide column is read, since a value in any of them makes a person-year.
        kinds = {folded(name): kind for name, kind in columns.items()}
        fixed = {name: kind for name, kind in columns.items() if folded(name) not in (YEAR, *spread.stems.values())}
        columns = {**fixed, **{name: kinds.get(new, "any") for name, new in spread.stems.items()}}
    return Reader(table.files[position], options), columns


def _scatter_file(
    store: Store, name: str, ids: Sequence[str], partition_bytes: int, lanes: int, job: tuple[int, TablePlan, int]
) -> Scattered:
    number, table, position = job
    file, spread = table.files[position], table.spreads.get(position)
    reader, columns = open_file(table, position)
    batches = reader.batches(columns, max(2 * partition_bytes // (12 * max(len(columns), 5)), 1))
    stacked = (
        piece
        for batch in batches
        for piece in (spread.stack(batch, list(table.columns)) if spread else [(dated(batch, file), 0)])
    )
    labelled = labelled_columns(table, position, reader.labels(), ids)
    codes: CodeCounts = Counter()

    def tasks() -> Iterator[Callable[[], Run]]:
        for i, (rows, empty) in enumerate(stacked):
            codes.update(count_codes(rows, labelled))
            yield partial(
                make_run, rows, empty, table, position, reader.typed, store, f"{name}-{number}-{position}-{i}"
            )

    runs = [task() for task in tasks()] if lanes == 1 else _side_by_side(tasks(), lanes)
    return Scattered(runs, sorted(reader.warnings) if runs else [f"{file.label} has no rows."], labelled, codes)


def _side_by_side(tasks: Iterable[Callable[[], Run]], lanes: int) -> list[Run]:
    started: list[Future[Run]] = []
    with ThreadPoolExecutor(lanes) as pool:
        for task in tasks:
            started.append(pool.submit(task))
            if len(started) >= lanes:
                # No more batches are held than there are lanes.
                started[-lanes].result()
    return [future.result() for future in started]


def make_run(batch: pl.DataFrame, empty: int, table: TablePlan, file: int, typed: bool, store: Store, name: str) -> Run:
    read = batch.height
    by_year = _rows_by_year(batch[YEAR]) if YEAR in table.keys else Counter()
    if any(batch.get_column(key).has_nulls() for key in table.keys):
        batch = batch.drop_nulls(table.keys)
    batch = batch.rechunk()
    address = buckets(batch.select(table.placed_by)) if table.keys else np.zeros(batch.height, np.uint16)
    parcel = Parcel.sent(store, name, batch, address, BUCKETS)
    # A short string takes a view of 16 bytes, of which Polars counts only the letters.
    size = int(batch.estimated_size()) + 8 * batch.height * batch.dtypes.count(pl.String())
    signs = count_signs(batch, table.columns, typed)
    return Run(parcel, file, Seen.of(batch, typed), size, read, empty, by_year, signs)


def _rows_by_year(years: pl.Series) -> Counter[int]:
    # Most batches hold one year.
    if not years.has_nulls() and len(years) and years.min() == years.max():
        return Counter({years[0]: len(years)})
    return Counter(dict(years.drop_nulls().value_counts().rows()))
