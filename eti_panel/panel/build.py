"""From the register to the panel: run the partitions' plans, and add up between them what crosses people."""

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce

import polars as pl

from eti_panel.engine import contracts, sql
from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import Partition, Store, resolve
from eti_panel.engine.plans import Step, collect
from eti_panel.engine.samples import Flow, flow_of, passing, without_rules
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError, EtiError, StudyError
from eti_panel.hints import quoted
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.cells import cell_key, cell_sizes, cell_totals, in_large_cells
from eti_panel.panel.columns import made_columns
from eti_panel.panel.design import Design
from eti_panel.panel.knots import income_knots_and_top
from eti_panel.panel.mid_period import MidPeriod
from eti_panel.panel.offered import offered_columns, offers
from eti_panel.panel.pairs import ELIGIBLE, INCOME_KNOWN, leavers, with_history, with_rules
from eti_panel.panel.panel import Panel, Summary
from eti_panel.panel.percentiles import percentiles_of, yearly_percentiles
from eti_panel.panel.plan import Finish, kept, measured, with_rates_known
from eti_panel.registers.labels import expression_doubts
from eti_panel.registers.register import Register
from eti_panel.tax.doubts import tax_doubts
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax
from eti_panel.tax.taxpayers import check_types


class EmptyPanelError(DataError):
    """No pair passes the rules. A grid goes on to its other panels."""


@dataclass(frozen=True)
class _Draft:
    """One partition after a stage."""

    number: int
    pairs: Partition
    below: Partition | None
    leavers: Partition | None
    """None where the tax cannot be worked out for them, which must not cost the study its pairs."""
    flow: Flow
    summary: Summary
    cells: pl.DataFrame | None = None
    """The sums that the next stage needs from all partitions."""


def build_panel(
    register: Register,
    tax: Tax,
    prices: Prices,
    options: PanelOptions,
    workers: Workers,
    store: Store,
    checked: bool = True,
) -> Panel:
    """The pairs carry the base-year value of every column of the register.

    `checked=False` skips the panel's contract, for Monte Carlo runs on registers of our own making.
    """
    options = register.labels.applied(options)
    design = Design(options, tax, prices, register.income, register.weight, register.columns, register.years)
    _check_columns(register, design)
    design = _with_percentiles(design, register, workers)
    mid_period = MidPeriod.fit(register.parts, design, workers) if options.mid_period else None
    size_key, key = cell_key(options.cell_size_by or options.cell, design), cell_key(options.cell, design)
    task, jobs = partial(_pair, design, mid_period, checked, store), list(enumerate(register.parts))
    drafts, cells = _stage(workers, task, jobs, "Building pairs", size_key if options.min_cell_size else key)
    steps: list[Step] = [partial(_whole_plan, design, mid_period)]
    if options.min_cell_size and cells is not None:
        steps.append(partial(in_large_cells, sizes=cells, key=size_key, least=options.min_cell_size))
        earlier = drafts
        drafts, cells = _stage(
            workers, partial(_drop_small_cells, design, steps[-1], store), earlier, "Cell sizes", key
        )
        store.discard(part for draft in earlier for part in (draft.pairs, draft.below, draft.leavers) if part)
    flow = reduce(operator.add, (draft.flow for draft in drafts))
    # Most registers know every income, and need no step to say so.
    flow = Flow(tuple(step for step in flow.steps if step != (INCOME_KNOWN, flow.steps[0][1])))
    if not any(draft.pairs.rows for draft in drafts):
        raise EmptyPanelError(f"The panel is empty: {flow.describe()}.")
    pairs = [draft.pairs for draft in drafts]
    cuts = {
        offer.name: percentiles_of(pairs, offer.stored, design.weight, None, range(1, 100), workers)
        for offer in offers(design)
        if offer.ranked
    }
    if (finish := Finish(design, cells, cuts)).is_needed:
        label = "Cell means" if options.cell else "The panel's columns"
        drafts = list(workers.map(partial(_finish, finish, store), drafts, label))
    return _panel(register, design, drafts, flow, (*steps, finish), workers)


def _panel(
    register: Register, design: Design, drafts: Sequence[_Draft], flow: Flow, steps: tuple[Step, ...], workers: Workers
) -> Panel:
    filled = [draft for draft in drafts if draft.pairs.rows or (draft.leavers and draft.leavers.rows)]
    parts, left = tuple(draft.pairs for draft in filled), tuple(draft.leavers for draft in filled if draft.leavers)
    return Panel(
        parts,
        design.options,
        register.ids,
        register.income,
        register.weight,
        *income_knots_and_top(workers, parts, design.options.spline_pieces),
        reduce(operator.add, (draft.summary for draft in drafts)),
        flow,
        (
            *register.account.year_warnings(),
            *tax_doubts(design.tax, register, workers),
            *expression_doubts(design.options),
        ),
        below=tuple(draft.below for draft in drafts if draft.below and draft.below.rows),
        leavers=left if all(draft.leavers for draft in drafts) else (),
        margins=tuple(design.tax.margins),
        notes=tuple((offer.name, offer.definition) for offer in offers(design)),
        steps=steps,
        labels=register.labels.defining(design.options.columns)[1],
    )


def _check_columns(register: Register, design: Design) -> None:
    options, made = design.options, made_columns(design.options, design.tax.margins)
    counts = Counter(map(str.lower, made))
    taken = [name for name in register.columns if name.lower() in counts]
    if taken := taken + [name for name, count in counts.items() if count > 1]:
        raise StudyError(
            f"The panel makes its own {quoted(taken)}. Give the register's column another name with `rename`."
        )
    for name in options.rule_columns():
        resolve(name, register.columns)
    for name in options.named_columns():
        resolve(name, [*register.columns, *made, *(offer.name for offer in offers(design))])
    schema = register.parts[0].lazy().collect_schema()
    check_types(design.tax, schema)
    for name in options.numeric_columns():
        if not (dtype := schema[design.column(name)]).is_numeric() and dtype != pl.Boolean:
            raise DataError(f"[panel] needs numbers in '{name}', which holds text.")


def _with_percentiles(design: Design, register: Register, workers: Workers) -> Design:
    wanted = {"floors": design.options.min_percentile, "ceilings": design.options.trim_percentile}
    percentiles = {name: rank for name, rank in wanted.items() if rank is not None}
    if not percentiles:
        return design
    incomes = yearly_percentiles(register, design.options.where, list(percentiles.values()), workers)
    found = dict(zip(percentiles, incomes, strict=True))
    return replace(design, floors=found.get("floors"), ceilings=found.get("ceilings"))


def _stage(
    workers: Workers, task: Callable[..., _Draft], items: Sequence[object], label: str, key: Key
) -> tuple[list[_Draft], pl.DataFrame | None]:
    drafts, totals, summed = [], sql.Totals(key), False
    for draft in workers.map(task, items, label):
        if summed := draft.cells is not None:
            totals.add(draft.cells)
        drafts.append(replace(draft, cells=None))
    return drafts, totals.total() if summed else None


def _whole_plan(design: Design, mid_period: MidPeriod | None, rows: pl.LazyFrame) -> pl.LazyFrame:
    """The steps of `_pair`, without its stops to count."""
    pairs = kept(with_rules(with_history(rows, design), design))
    return kept(with_rates_known(measured(pairs, design, mid_period), design))


def _pair(design: Design, mid: MidPeriod | None, checked: bool, store: Store, job: tuple[int, Partition]) -> _Draft:
    (number, part), options = job, design.options
    history = collect(with_history(part.lazy(), design))
    marked = collect(with_rules(history.lazy(), design))
    rated = collect(with_rates_known(measured(kept(marked.lazy()), design, mid), design))
    pairs, flow = collect(kept(rated.lazy())), Flow((*flow_of(marked).steps, *flow_of(rated).steps))
    if checked:
        contracts.enforce("panel", pairs, "The panel")
    unrated = [column for column in offered_columns(design, True) if column.meta.root_names()[0] in marked]
    under = without_rules(marked.lazy(), pl.col(ELIGIBLE) & ~passing(marked.lazy())).select(*design.columns, *unrated)
    below = store.put(f"under-{number:05}", collect(under)) if design.has_floor else None
    left = None
    with suppress(EtiError):
        exits = measured(kept(leavers(history.lazy(), design)), design, mid, paired=False)
        left = store.put(f"leavers-{number:05}", collect(exits))
    if options.min_cell_size:
        # Burns and Ziliak (2017, table A1) count a cell before the income floor.
        key = cell_key(options.cell_size_by or options.cell, design)
        cells: pl.DataFrame | None = cell_sizes(marked.select(*key, ELIGIBLE).filter(ELIGIBLE), key)
    else:
        cells = cell_totals(pairs, design) if options.cell else None
    return _Draft(number, store.put(f"pairs-{number:05}", pairs), below, left, flow, Summary.of(pairs), cells)


def _drop_small_cells(design: Design, in_large: Step, store: Store, draft: _Draft) -> _Draft:
    def large(name: str, part: Partition | None) -> Partition | None:
        return part and store.put(f"{name}-{draft.number:05}", collect(in_large(part.lazy())))

    pairs, least = collect(in_large(draft.pairs.lazy())), design.options.min_cell_size
    return _Draft(
        draft.number,
        store.put(f"large-{draft.number:05}", pairs),
        large("large-under", draft.below),
        large("large-leavers", draft.leavers),
        draft.flow.then(
            f"in a cell of at least {least:,} pairs" + " before the floor" * design.has_floor, pairs.height
        ),
        Summary.of(pairs),
        cell_totals(pairs, design) if design.options.cell else None,
    )


def _finish(finish: Finish, store: Store, draft: _Draft) -> _Draft:
    def finished(name: str, part: Partition, paired: bool) -> tuple[Partition, pl.DataFrame]:
        frame = collect(finish(part.lazy(), paired))
        if new := [column for column in frame.columns if column not in part.columns]:
            part = part.beside(store.put(f"{name}-{draft.number:05}", frame.select(new)))
        return replace(part, columns=tuple(frame.columns)), frame

    def if_possible(name: str, part: Partition | None) -> Partition | None:
        with suppress(DataError):
            return part and finished(name, part, paired=False)[0]
        return None

    pairs, frame = finished("columns", draft.pairs, paired=True)
    below = draft.below and finished("under-columns", draft.below, paired=False)[0]
    left = if_possible("leavers-columns", draft.leavers)
    return replace(draft, pairs=pairs, below=below, leavers=left, summary=Summary.of(frame))
