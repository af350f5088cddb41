"""Give the register's rows the keys that `keying` has planned, and sort them by person as `scatter` does."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from eti_panel.engine import sql
from eti_panel.engine.partitions import INTERNAL, YEAR, Partition, Store
from eti_panel.engine.plans import collect
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.files.series import Fault
from eti_panel.files.values import Column
from eti_panel.registers.harmonize import Types, common_types, gather
from eti_panel.registers.ids import BUCKETS
from eti_panel.registers.keying import Keying, Step
from eti_panel.registers.label_doubts import reconciled
from eti_panel.registers.link import store_lookup, with_link
from eti_panel.registers.scatter import Run, Scattered, bucket_ranges, make_run, scatter, slices
from eti_panel.registers.tables import TablePlan

_MATCHED = f"{INTERNAL}matched"


def scatter_keyed(register: TablePlan, keying: Keying, ids: Sequence[str], workers: Workers, store: Store) -> Scattered:
    """The files are read first, since an expression must see a column in the one type that it has in all of them."""
    links = {place: step for place, step in enumerate(keying.steps) if isinstance(step, TablePlan)}
    tables = [keying.unkeyed(register), *links.values()]
    read, *others = everything = scatter(tables, ids, workers, store, "unkeyed")
    lookups = {}
    for (place, link), rows in zip(links.items(), others, strict=True):
        spans = bucket_ranges(sum(run.size for run in rows.runs), workers.partition_bytes)
        jobs = [(f"keys-{place}-{low}", slices(rows.runs, low, high)) for low, high in spans]
        lookups[place] = tuple(workers.map(partial(store_lookup, link, common_types(link, rows.runs), store), jobs))
    labelled = [item for table in everything for item in table.labelled]
    labels, _ = reconciled(labelled, read.codes, ())
    steps = [step if isinstance(step, TablePlan) else (step[0], labels.coded(step[1])) for step in keying.steps]
    task = partial(_keyed, register, steps, lookups, common_types(tables[0], read.runs), store)
    keyed = list(workers.map(task, list(enumerate(read.runs)), "Making the year and the id"))
    store.discard([*(run.part for table in everything for run in table.runs), *sum(lookups.values(), ())])
    doubts = sorted({doubt for _, found in keyed for doubt in found})
    warnings = [text for table in everything for text in table.warnings]
    return Scattered([run for run, _ in keyed], [*warnings, *doubts], labelled, read.codes)


def _keyed(
    register: TablePlan,
    steps: Sequence[Step],
    lookups: Mapping[int, tuple[Partition, ...]],
    types: Types,
    store: Store,
    job: tuple[int, Run],
) -> tuple[Run, list[str]]:
    number, run = job
    frame, doubts = collect(gather(slices([run], 0, BUCKETS), types)), []
    for place, step in enumerate(steps):
        if isinstance(step, TablePlan):
            frame = collect(with_link(frame.lazy(), step, lookups[place], _MATCHED).drop(_MATCHED))
            continue
        name, expression = step
        values = sql.evaluate(frame, expression)
        if name in register.keys:
            column = Column(name, "year" if name == YEAR else "id", (), True, False, None, None, lambda _: ".")
            try:
                values = column.convert(values)
            except Fault as fault:
                raise DataError(f"[register]: '{name}', as [columns] or a link gives it, {fault.problem}.") from None
            doubts += [f"[register]: '{name}' {doubt}" for doubt in column.doubts]
        frame = frame.with_columns(values.alias(name))
    keyed = make_run(
        frame.select(list(register.columns)), run.rows_empty, register, run.file, True, store, f"keyed-{number}"
    )
    return replace(keyed, rows_read=run.rows_read), doubts
