"""From files to the linked register."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import polars as pl

from eti_panel.engine import contracts, sql
from eti_panel.engine.exchange import Parcel
from eti_panel.engine.partitions import YEAR, Partition, Store
from eti_panel.engine.plans import looked_up
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.files.read import Labels
from eti_panel.options.register import AggregateOptions, LinkOptions, RegisterOptions
from eti_panel.registers.account import Account, LinkAccount, gap_warnings, link_warnings, year_accounts
from eti_panel.registers.aggregates import group_totals
from eti_panel.registers.content import content_warnings
from eti_panel.registers.doubts import nines_warning
from eti_panel.registers.harmonize import Types, common_types
from eti_panel.registers.label_doubts import CodeCounts, reconciled
from eti_panel.registers.labels import Glossary, expression_doubts
from eti_panel.registers.link import (
    Job,
    Linked,
    Lookup,
    Routed,
    keyed_column,
    link_partition,
    matched_column,
    store_lookup,
    with_aggregates,
)
from eti_panel.registers.plan import Plan, Wanted, make_plan
from eti_panel.registers.profile import SAMPLE_ROWS, profile_of
from eti_panel.registers.register import Register
from eti_panel.registers.rekey import scatter_keyed
from eti_panel.registers.routing import route
from eti_panel.registers.scatter import Piece, Run, bucket_ranges, scatter, slices
from eti_panel.registers.tables import TablePlan


def build_register(
    options: RegisterOptions,
    links: Sequence[LinkOptions],
    derived: Mapping[str, str],
    workers: Workers,
    store: Store,
    wanted: Sequence[Wanted] | None = None,
    numeric: Collection[str] = (),
    aggregates: Sequence[AggregateOptions] = (),
    lenient: bool = False,
) -> Register:
    """`wanted` lists the columns that later steps name, and None keeps them all. `numeric` ones must be numbers.

    `lenient` gives rows with a bad weight or a failing expression as `Register.faults`, and does not refuse them.
    """
    plan = make_plan(options, links, derived, wanted, numeric, aggregates)
    if plan.faults:
        raise plan.faults[0]
    tables = plan.tables
    if plan.keying:
        scattered = [scatter_keyed(plan.register, plan.keying, plan.ids, workers, store)]
        scattered += scatter(plan.links, plan.ids, workers, store) if plan.links else []
    else:
        scattered = scatter(tables, plan.ids, workers, store)
    codes: CodeCounts = sum((table.codes for table in scattered), Counter())
    as_read, label_doubts = reconciled([item for table in scattered for item in table.labelled], codes, plan.amounts)
    runs = [table.runs for table in scattered]
    types = [common_types(table, its_runs) for table, its_runs in zip(tables, runs, strict=True)]
    read = sum((run.rows_by_year for run in runs[0]), Counter[int]())
    if not any(run.part.rows for run in runs[0]):
        raise DataError("The register has no row with both an id and a year.")
    years = sorted(read)
    listed = pl.DataFrame({YEAR: years, "income": 0.0})
    try:
        contracts.enforce("register", listed, "The register's list of years")
    except DataError as error:
        raise DataError(" ".join([str(error), *(text for text in label_doubts if f"'{YEAR}'" in text)])) from None
    plan, labels = _with_codes(plan, as_read)
    plan = replace(plan, share=min(SAMPLE_ROWS / sum(run.part.rows for run in runs[0]), 1), lenient=lenient)

    # A link widens every person-year, however few rows it has itself.
    by_person = [t for t, table in enumerate(tables) if table.placed_by == plan.ids]
    width = len(plan.derived) + len(plan.late) + 2 + sum(len(link.columns) - len(link.keys) for link in plan.links)
    size = sum(run.size for t in by_person for run in runs[t]) + 8 * width * sum(run.part.rows for run in runs[0])
    ranges = bucket_ranges(size, workers.partition_bytes)
    pieces = {t: [slices(runs[t], *span) for span in ranges] for t in by_person}
    others = {
        t: _other(t, tables, runs[t], types[t], pieces, workers, store) for t in range(len(tables)) if t not in pieces
    }
    jobs = [
        Job(
            number,
            pieces[0][number],
            tuple(others[t].of(number) if t in others else pieces[t][number] for t in range(1, len(runs))),
        )
        for number in range(len(ranges))
    ]
    linked = list(workers.map(partial(link_partition, plan, types, store), jobs, "Linking years"))
    store.discard(run.part for table in scattered for run in table.runs)
    dated = tuple(name for t, other in others.items() for name in _dated(tables[t], other, read.total()))
    store.discard(part for other in others.values() for part in other.parts)
    if plan.aggregates:
        linked = _aggregated(plan, linked, ranges, workers, store)
    profile, sample = profile_of([item.stored.glimpse for item in linked if item.stored.glimpse], plan, store)
    # A labelled code that is also a run of nines needs one warning.
    told = [nines_warning(name) for name in plan.read if any(text.startswith(f"'{name}' ") for text in label_doubts)]
    of_files = [warning for table in scattered for warning in table.warnings]
    doubts = [
        *plan.warnings,
        *of_files,
        *(warning for item in linked for warning in item.warnings),
        *gap_warnings(years),
        *label_doubts,
        *content_warnings(sample, plan, as_read, [name for name in plan.read if nines_warning(name) in of_files]),
        *expression_doubts(derived, is_sql=True),
        *expression_doubts(list(aggregates)),
    ]
    plan = replace(plan, warnings=tuple(text for text in dict.fromkeys(doubts) if text not in told))
    faults = tuple(fault for item in linked for fault in item.stored.faults)
    register = _register(plan, runs, others, linked, read)
    return replace(register, dated_by_group=dated, labels=labels, profile=profile, faults=faults)


def _with_codes(plan: Plan, as_read: Glossary) -> tuple[Plan, Glossary]:
    """The plan with codes for the labels in its expressions, and the labels of the register that it makes."""
    # A column of the files that is named like the panel's `region_end` must not borrow the labels of `region`.
    labels = Glossary({name.lower(): Labels() for name in plan.read} | dict(as_read.columns))
    derived, labels = labels.defining(plan.derived.items())
    aggregates = tuple(map(labels.applied, plan.aggregates))
    _, labels = labels.defining((name, "") for table in aggregates for name in table.definitions())
    late, labels = labels.defining(plan.late.items())
    return replace(plan, derived=derived, aggregates=aggregates, late=late), labels


@dataclass(frozen=True)
class _Other:
    """A link that is not keyed by the person: in pieces for every partition to search, or addressed to them."""

    parts: tuple[Partition, ...]
    rows: int
    parcels: tuple[Parcel, ...] = ()

    def of(self, partition: int) -> Lookup | Routed:
        if not self.parcels:
            return Lookup(self.parts)
        return Routed(tuple(parcel.slice(partition, partition + 1) for parcel in self.parcels))


def _other(
    number: int,
    tables: Sequence[TablePlan],
    runs: list[Run],
    types: Types,
    by_person: Mapping[int, list[tuple[Piece, ...]]],
    workers: Workers,
    store: Store,
) -> _Other:
    link = tables[number]
    pieces = [
        (span, slices(runs, *span)) for span in bucket_ranges(sum(run.size for run in runs), workers.partition_bytes)
    ]
    holder = next((t for t in by_person if set(link.placed_by) <= set(tables[t].columns)), None)
    if len(pieces) > 1 and holder is not None:
        parcels, rows = route(f"link-{number}", link, types, pieces, by_person[holder], workers, store)
        return _Other(tuple(parcel.part for parcel in parcels), rows, tuple(parcels))
    jobs = [(f"lookup-{number}-{low}", rows) for (low, _), rows in pieces]
    parts = tuple(workers.map(partial(store_lookup, link, types, store), jobs))
    return _Other(parts, sum(part.rows for part in parts))


def _dated(link: TablePlan, other: _Other, person_years: int) -> list[str]:
    """A law's table has far fewer rows than there are people, and its numbers change over the years."""
    if YEAR not in link.keys or other.parcels or 4 * other.rows > person_years:
        return []
    table = other.parts[0].read()
    numbers = [name for name, dtype in table.schema.items() if dtype.is_numeric() and name not in link.keys]
    groups = table.group_by([key for key in link.keys if key != YEAR] or pl.lit(0).alias(YEAR))
    changing = groups.agg(pl.col(name).n_unique() > 1 for name in numbers)
    return [name for name in numbers if changing[name].sum() > 0.1 * changing.height]


def _aggregated(
    plan: Plan, linked: list[Linked], ranges: Sequence[tuple[int, int]], workers: Workers, store: Store
) -> list[Linked]:
    parts = [item.stored.part for item in linked]
    totals = [
        group_totals(f"aggregate-{number}", options, parts, ranges, workers, store)
        for number, options in enumerate(plan.aggregates)
    ]
    jobs = [
        (n, part, [[parcel.slice(n, n + 1) for parcel in parcels] for parcels in totals])
        for n, part in enumerate(parts)
    ]
    finished = list(workers.map(partial(with_aggregates, plan, store), jobs))
    store.discard([*parts, *(parcel.part for parcels in totals for parcel in parcels)])
    return [replace(item, stored=stored) for item, stored in zip(linked, finished, strict=True)]


def _register(
    plan: Plan, runs: list[list[Run]], others: Mapping[int, _Other], linked: list[Linked], read: Counter[int]
) -> Register:
    linkage = sql.add_up((item.linkage for item in linked), [YEAR, "last_seen"])
    year_before = {after: before for before, after in pairwise(sorted(read))}
    persons = _by_year(linkage, "persons")
    stayed = _by_year(linkage.filter(pl.col("last_seen") == looked_up(pl.col(YEAR), year_before, pl.Int64)), "persons")
    flow = Flow().then("person-years read", sum(run.rows_read + run.rows_empty for run in runs[0]))
    if plan.register.spreads:
        flow = flow.then("a wide column has a value", sum(run.rows_read for run in runs[0]))
    flow = flow.then("id and year are known", sum(run.part.rows for run in runs[0]))
    flow = flow.then("one row for each person and year", persons.total())
    links, warnings = [], list(plan.warnings)
    for i, link in enumerate(plan.links):
        matched = _by_year(linkage, matched_column(i))
        rows, keyed = sum(run.rows_read for run in runs[i + 1]), sum(run.part.rows for run in runs[i + 1])
        distinct = others[i + 1].rows if i + 1 in others else sum(item.link_rows[i] for item in linked)
        found, asking = matched.total(), _by_year(linkage, keyed_column(i)).total()
        links.append(
            LinkAccount(
                link.label, rows, rows - keyed, keyed - distinct, found, found / persons.total(), asking - found
            )
        )
        if not (isinstance(link.options, LinkOptions) and link.options.optional):
            warnings += link_warnings(link.label, matched, persons)
    account = Account(year_accounts(read, persons, stayed), tuple(links))
    parts = tuple(item.stored.part for item in linked if item.stored.part.rows)
    years = tuple(sorted(persons))
    derived = {**plan.derived, **plan.late}
    return Register(
        parts, plan.ids, plan.income, plan.weight, years, flow, account, tuple(warnings), linked[0].plan, derived
    )


def _by_year(linkage: pl.DataFrame, column: str) -> Counter[int]:
    return Counter(dict(linkage.group_by(YEAR).agg(pl.col(column).sum()).rows()))
