"""From files to the linked register."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import polars as pl

from eti_panel.engine import contracts, sql
from eti_panel.engine.partitions import YEAR, Store
from eti_panel.engine.plans import looked_up
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.options.register import LinkOptions, RegisterOptions
from eti_panel.registers.account import Account, LinkAccount, gap_warnings, link_warnings, year_accounts
from eti_panel.registers.harmonize import Types, common_types
from eti_panel.registers.link import Job, Linked, Lookup, link_partition, matched_column, store_lookup
from eti_panel.registers.plan import Plan, TablePlan, Wanted, make_plan
from eti_panel.registers.register import Register
from eti_panel.registers.scatter import Run, bucket_ranges, scatter, slices


def build_register(
    options: RegisterOptions,
    links: Sequence[LinkOptions],
    derived: Mapping[str, str],
    workers: Workers,
    store: Store,
    wanted: Sequence[Wanted] | None = None,
    numeric: Collection[str] = (),
) -> Register:
    """`wanted` lists the columns that later steps name, and None keeps them all. `numeric` ones must be numbers."""
    plan = make_plan(options, links, derived, wanted, numeric)
    if plan.faults:
        raise plan.faults[0]
    tables = [plan.register, *plan.links]
    scratch = store.temporary
    scattered = scatter(tables, workers, scratch)
    runs = [table.runs for table in scattered]
    types = [common_types(table, its_runs) for table, its_runs in zip(tables, runs, strict=True)]
    read = sum((run.rows_by_year for run in runs[0]), Counter[int]())
    if not any(run.part.rows for run in runs[0]):
        raise DataError("The register has no row with both an id and a year.")
    years = sorted(read)
    listed = pl.DataFrame({YEAR: years, "income": 0.0})
    contracts.enforce("register", listed, "The register's list of years")

    lookups = {
        t: _lookup(t, table, runs[t], types[t], workers, scratch)
        for t, table in enumerate(tables)
        if table.placed_by != plan.ids
    }
    # A link widens every person-year, however few rows it has itself.
    rows = sum(run.part.rows for run in runs[0])
    size = sum(run.size for t in range(len(runs)) if t not in lookups for run in runs[t])
    size += 8 * rows * (len(plan.derived) + 2 + sum(len(link.columns) - len(link.keys) for link in plan.links))
    jobs = [
        Job(
            number, slices(runs[0], *span), tuple(lookups.get(t) or slices(runs[t], *span) for t in range(1, len(runs)))
        )
        for number, span in enumerate(bucket_ranges(size, workers.partition_bytes))
    ]
    linked = list(workers.map(partial(link_partition, plan, types, store), jobs, "Linking years"))
    scratch.discard(run.part for table in scattered for run in table.runs)
    scratch.discard(part for lookup in lookups.values() for part in lookup.parts)
    doubts = [warning for table in scattered for warning in table.warnings]
    plan = replace(plan, warnings=(*plan.warnings, *doubts, *gap_warnings(years)))
    return _register(plan, runs, lookups, linked, read)


def _lookup(number: int, link: TablePlan, runs: list[Run], types: Types, workers: Workers, store: Store) -> Lookup:
    spans = bucket_ranges(sum(run.size for run in runs), workers.partition_bytes)
    jobs = [(f"lookup-{number}-{low}", slices(runs, low, high)) for low, high in spans]
    return Lookup(tuple(workers.map(partial(store_lookup, link, types, store), jobs)))


def _register(
    plan: Plan, runs: list[list[Run]], lookups: Mapping[int, Lookup], linked: list[Linked], read: Counter[int]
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
        lookup = lookups.get(i + 1)
        distinct = sum(part.rows for part in lookup.parts) if lookup else sum(item.link_rows[i] for item in linked)
        rate = matched.total() / persons.total()
        links.append(LinkAccount(link.label, rows, rows - keyed, keyed - distinct, matched.total(), rate))
        warnings += link_warnings(link.label, matched, persons)
    account = Account(year_accounts(read, persons, stayed), tuple(links))
    parts = tuple(item.part for item in linked if item.part.rows)
    years = tuple(sorted(persons))
    return Register(parts, plan.ids, plan.income, plan.weight, years, flow, account, tuple(warnings), linked[0].plan)


def _by_year(linkage: pl.DataFrame, column: str) -> Counter[int]:
    return Counter(dict(linkage.group_by(YEAR).agg(pl.col(column).sum()).rows()))
