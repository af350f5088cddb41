"""The plan of one partition of the register: order it, join the links, and derive columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from eti_panel.engine import contracts, sql
from eti_panel.engine.exchange import Slice, received
from eti_panel.engine.partitions import INTERNAL, PERSON, SEED, YEAR, Partition, Store
from eti_panel.engine.plans import collect
from eti_panel.errors import DataError
from eti_panel.registers.aggregates import with_totals
from eti_panel.registers.duplicates import crowded_key, one_row_each
from eti_panel.registers.faults import Fault, faults_of, with_breaches_marked, with_failures_marked
from eti_panel.registers.harmonize import Types, gather
from eti_panel.registers.ids import align, with_person
from eti_panel.registers.plan import Plan
from eti_panel.registers.profile import Glimpse, glimpse, with_as_read
from eti_panel.registers.scatter import Piece
from eti_panel.registers.tables import TablePlan


@dataclass(frozen=True)
class Lookup:
    """A link that is not keyed by the person, such as one of municipalities. Every partition searches all of it."""

    parts: tuple[Partition, ...]


@dataclass(frozen=True)
class Routed:
    """Those rows of a large link that this partition asked for."""

    slices: tuple[Slice, ...]


@dataclass(frozen=True)
class Job:
    number: int
    register: tuple[Piece, ...]
    links: tuple[tuple[Piece, ...] | Lookup | Routed, ...]


@dataclass(frozen=True)
class Stored:
    part: Partition
    glimpse: Glimpse | None = None
    """Once the partition is finished."""
    faults: tuple[Fault, ...] = ()


@dataclass(frozen=True)
class Linked:
    stored: Stored
    linkage: pl.DataFrame
    """The result of `sql/linkage.sql`."""
    link_rows: list[int]
    """The rows of each link after its duplicates are resolved; 0 where it is not keyed by the person."""
    plan: str
    """As Polars prints it. Only the first partition has it."""
    warnings: list[str]


def matched_column(link: int) -> str:
    return f"{INTERNAL}matched_{link}"


def keyed_column(link: int) -> str:
    return f"{INTERNAL}keyed_{link}"


def link_partition(plan: Plan, types: list[Types], store: Store, job: Job) -> Linked:
    """With aggregates, the partition is not finished until `with_aggregates`."""
    warnings = []

    def resolved(table: TablePlan, pieces: Sequence[Piece], its_types: Types) -> pl.LazyFrame:
        rows = gather(pieces, its_types)
        if table.options.duplicates != "refuse" and (crowding := crowded_key(table, collect(rows.select(table.keys)))):
            warnings.append(
                f'{table.label}: duplicates = "{table.options.duplicates}" makes one person of many rows. {crowding}'
            )
        return one_row_each(rows, table)

    ordered = resolved(plan.register, job.register, types[0])
    rows, link_rows, marks = collect(ordered).lazy(), [], []
    for number, (link, link_types, source) in enumerate(zip(plan.links, types[1:], job.links, strict=True)):
        if isinstance(source, Lookup):
            tables = source.parts
        elif isinstance(source, Routed):
            tables = (Store().put("", received(source.slices)),)
        else:
            tables = (Store().put("", collect(resolved(link, source, link_types))),)
        link_rows.append(tables[0].rows if isinstance(source, tuple) else 0)
        keyed = pl.when(pl.all_horizontal(pl.col(link.keys).is_not_null())).then(True).alias(keyed_column(number))
        rows = with_link(rows.with_columns(keyed), link, tables, matched_column(number))
        marks += [keyed_column(number), matched_column(number)]
    rows = with_person(with_as_read(rows, plan), plan.ids)
    frame = _derived(rows, plan.derived, plan)
    if plan.aggregates:
        stored = Stored(store.put(f"alone-{job.number:05}", frame.drop(marks)))
    else:
        stored = _finished(frame, plan, store, job.number)
    steps = () if job.number else (with_derived(rows, plan.derived), ordered)
    shown = "\n\n".join(step.explain(engine="in-memory") for step in steps)
    return Linked(stored, _linkage(frame, marks), link_rows, shown, warnings)


def with_aggregates(plan: Plan, store: Store, job: tuple[int, Partition, list[list[Slice]]]) -> Stored:
    number, part, totals = job
    rows = part.lazy()
    for options, slices in zip(plan.aggregates, totals, strict=True):
        rows = with_totals(rows.drop(options.definitions(), strict=False), options, slices)
    return _finished(_derived(rows, plan.late, plan), plan, store, number)


def with_derived(rows: pl.LazyFrame, derived: Mapping[str, str]) -> pl.LazyFrame:
    for name, expression in derived.items():
        rows = sql.with_computed(rows, name, expression)
    return rows


def _derived(rows: pl.LazyFrame, derived: Mapping[str, str], plan: Plan) -> pl.DataFrame:
    try:
        return collect(with_derived(rows, derived))
    except sql.FailingRowsError:
        if not plan.lenient:
            raise
        return with_failures_marked(collect(rows), derived, plan)


def _finished(frame: pl.DataFrame, plan: Plan, store: Store, number: int) -> Stored:
    marked = frame = collect(with_numbers(frame.lazy(), plan.numeric))
    try:
        enforce_register(frame, plan.income, plan.weight)
    except DataError:
        if not plan.lenient:
            raise
        marked, frame = with_breaches_marked(frame, plan)
        enforce_register(frame, plan.income, plan.weight)
    part = store.put(f"part-{number:05}", frame.select(*plan.kept, PERSON, SEED))
    return Stored(part, glimpse(frame, plan, store, number), tuple(faults_of(marked, plan, store, number)))


def enforce_register(frame: pl.DataFrame, income: str, weight: str | None) -> None:
    contracts.enforce("register", frame, "The register", {"income": income, "weight": weight or INTERNAL})


def with_link(rows: pl.LazyFrame, link: TablePlan, tables: Sequence[Partition], matched: str) -> pl.LazyFrame:
    """With the link's columns, and with `matched`, which is null in the rows that found no match."""
    ours, theirs = rows.collect_schema(), tables[0].lazy().collect_schema()
    if len(tables) == 1 and all(ours[key] == theirs[key] for key in link.keys):
        return _joined(rows, tables[0].lazy(), link.keys, matched)
    brought = {name: dtype for name, dtype in theirs.items() if name not in link.keys}
    schema = {**ours, **brought, matched: pl.Boolean()}
    return rows.map_batches(partial(_search, link.keys, tables, matched), schema=schema)


def _joined(rows: pl.LazyFrame, table: pl.LazyFrame, keys: Sequence[str], matched: str) -> pl.LazyFrame:
    return rows.join(table.with_columns(pl.lit(True).alias(matched)), keys, "left", maintain_order="left")


def _search(keys: Sequence[str], tables: Sequence[Partition], matched: str, frame: pl.DataFrame) -> pl.DataFrame:
    """For a table too large to hold, or a key that is text on one side only and so depends on both sides' values."""

    def aligned(left: pl.DataFrame, right: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        for key in keys:
            left, right = align([left, right], key)
        return left, right

    found = []
    for table in tables:
        wanted, offered = aligned(frame.select(keys), table.read())
        found.append(offered.join(wanted, keys, "semi"))
    wanted, offered = aligned(frame.select(keys), pl.concat(found))
    return frame.hstack(collect(_joined(wanted.lazy(), offered.lazy(), keys, matched).drop(keys)))


def with_numbers(rows: pl.LazyFrame, numeric: Sequence[str]) -> pl.LazyFrame:
    """With Float64 in the columns that must hold numbers."""
    schema = rows.collect_schema()
    for name in numeric:
        if not (schema[name].is_numeric() or schema[name] == pl.Boolean):
            raise DataError(f"'{name}' must hold numbers, but holds {schema[name]}.")
    return rows.cast({name: pl.Float64 for name in numeric if name != YEAR})


def store_lookup(link: TablePlan, types: Types, store: Store, job: tuple[str, tuple[Piece, ...]]) -> Partition:
    name, pieces = job
    return store.put(name, collect(one_row_each(gather(pieces, types), link)))


def _linkage(frame: pl.DataFrame, matches: Sequence[str]) -> pl.DataFrame:
    last_seen = pl.when(pl.col(PERSON) == pl.col(PERSON).shift()).then(pl.col(YEAR).shift())
    person_years = collect(frame.lazy().select(YEAR, *matches, last_seen=last_seen))
    return sql.query("linkage", {"person_years": person_years}, matches=sql.listed(matches, "count({0}) AS {0}"))
