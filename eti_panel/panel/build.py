"""From the register to the panel."""

import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import polars as pl

from eti_panel.engine import contracts
from eti_panel.engine.frames import keep, stack
from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import YEAR, Partition, Store, resolve
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Floats
from eti_panel.hints import quoted
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.cells import CellTotals, cell_means, cell_sizes, cell_totals, in_large_cells
from eti_panel.panel.columns import made_columns
from eti_panel.panel.history import History
from eti_panel.panel.instruments import differences
from eti_panel.panel.knots import income_knots_and_top
from eti_panel.panel.mid_period import MidPeriod
from eti_panel.panel.pairs import Design, match_pairs
from eti_panel.panel.panel import Panel, Summary
from eti_panel.panel.percentiles import yearly_percentiles
from eti_panel.registers.register import Register
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax

_CELLS_HELD = 2**19
_TERMS = contracts.Terms("panel", "The panel")


class EmptyPanelError(DataError):
    """No pair passes the rules. A grid goes on to its other panels."""


@dataclass(frozen=True)
class _Draft:
    """One partition after a stage. `cells` holds the sums that the next stage needs from all partitions."""

    number: int
    pairs: Partition
    below: Partition | None
    flow: Flow
    summary: Summary
    cells: CellTotals | None = None
    hull: contracts.Hull | None = None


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
    _check_columns(register, options)
    design = _with_percentiles(Design(options, tax, prices, register.income, register.weight), register, workers)
    mid_period = MidPeriod.fit(register.parts, design, workers) if options.mid_period else None
    task = partial(_pair, design, mid_period, checked, store)
    drafts, cells = _stage(workers, task, list(enumerate(register.parts)), "Building pairs")
    if checked:
        workers.in_helper(partial(_TERMS.enforce, [(draft.hull, draft.pairs) for draft in drafts]))
    if options.min_cell_size and cells:
        earlier = drafts
        drafts, cells = _stage(workers, partial(_drop_small_cells, design, cells, store), earlier, "Cell sizes")
        store.discard(part for draft in earlier for part in (draft.pairs, draft.below) if part)
    flow = reduce(operator.add, (draft.flow for draft in drafts))
    if not any(draft.pairs.rows for draft in drafts):
        raise EmptyPanelError(f"The panel is empty: {flow.describe()}.")
    if cells:
        drafts, _ = _stage(workers, partial(_add_cell_means, design, cells, store), drafts, "Cell means")
    parts = tuple(draft.pairs for draft in drafts if draft.pairs.rows)
    return Panel(
        parts,
        options,
        register.ids,
        register.income,
        register.weight,
        *income_knots_and_top(workers, parts, options.spline_pieces),
        reduce(operator.add, (draft.summary for draft in drafts)),
        flow,
        tuple(register.account.year_warnings()),
        tuple(draft.below for draft in drafts if draft.below and draft.below.rows),
    )


def _check_columns(register: Register, options: PanelOptions) -> None:
    made = Counter(name.lower() for name in made_columns(options))
    taken = [name for name in register.columns if name.lower() in made]
    if taken := taken + [name for name, count in made.items() if count > 1]:
        raise StudyError(
            f"The panel makes its own {quoted(taken)}. Give the register's column another name with `rename`."
        )
    for name in options.columns():
        resolve(name, register.columns)
    if options.numeric_columns():
        for name, kind in register.parts[0].read(options.numeric_columns()).schema.items():
            if not kind.is_numeric() and kind != pl.Boolean:
                raise DataError(f"[panel] needs numbers in '{name}', which holds text.")


def _with_percentiles(design: Design, register: Register, workers: Workers) -> Design:
    wanted = {"floors": design.options.min_percentile, "ceilings": design.options.trim_percentile}
    percentiles = {name: own for name, own in wanted.items() if own is not None}
    if not percentiles:
        return design
    incomes = yearly_percentiles(register, design.options.where, list(percentiles.values()), workers)
    found = dict(zip(percentiles, incomes, strict=True))
    return replace(design, floors=found.get("floors"), ceilings=found.get("ceilings"))


def _stage(
    workers: Workers, task: Callable[..., _Draft], items: Sequence[object], label: str
) -> tuple[list[_Draft], CellTotals | None]:
    drafts: list[_Draft] = []
    cells: list[CellTotals] = []
    for draft in workers.map(task, items, label):
        cells += [draft.cells] if draft.cells else []
        # A query for each partition would cost more than the sums do.
        if sum(own.table.height for own in cells[1:]) > _CELLS_HELD:
            cells = [CellTotals.sum(cells)]
        drafts.append(replace(draft, cells=None))
    return drafts, CellTotals.sum(cells) if cells else None


def _pair(design: Design, mid: MidPeriod | None, checked: bool, store: Store, job: tuple[int, Partition]) -> _Draft:
    (number, part), options = job, design.options
    matched = match_pairs(History(part.read_narrow(), design.income), design)
    columns, flow = differences(design, matched, mid), matched.flow
    pairs = _with(matched.base.select_narrow(), columns)
    if design.tax.differenced:
        pairs = keep(pairs, np.isfinite(columns["dlog_ntr"] + columns["z_synthetic"]))
        flow = flow.then("marginal rates are defined (no notch)", pairs.height)
    below = store.put(f"under-{number:05}", matched.below.select_narrow()) if matched.below.rows else None
    if options.min_cell_size:
        # Burns and Ziliak (2017, table A1) count a cell before the income floor.
        key = _key(options.cell_size_by or options.cell, pairs)
        cells: CellTotals | None = cell_sizes(
            stack([matched.base.select_narrow(key), matched.below.select_narrow(key)]), key
        )
    else:
        cells = _totals(pairs, design)
    hull = _TERMS.hull(pairs) if checked else None
    return _Draft(number, store.put(f"pairs-{number:05}", pairs), below, flow, Summary.of(pairs), cells, hull)


def _drop_small_cells(design: Design, sizes: CellTotals, store: Store, draft: _Draft) -> _Draft:
    least = design.options.min_cell_size or 0

    def large(part: Partition) -> pl.DataFrame:
        frame = part.read()
        return keep(frame, in_large_cells(sizes, frame, least))

    pairs = large(draft.pairs)
    below = store.put(f"below-{draft.number:05}", large(draft.below)) if draft.below else None
    floored = design.options.min_income is not None or design.floors is not None
    flow = draft.flow.then(f"in a cell of at least {least:,} pairs" + " before the floor" * floored, pairs.height)
    part = store.put(f"large-{draft.number:05}", pairs)
    return _Draft(draft.number, part, below, flow, Summary.of(pairs), _totals(pairs, design))


def _add_cell_means(design: Design, totals: CellTotals, store: Store, draft: _Draft) -> _Draft:
    means = _with(pl.DataFrame(), cell_means(totals, draft.pairs, design))
    part = store.put(f"cells-{draft.number:05}", means, extends=draft.pairs)
    return replace(draft, pairs=part, summary=draft.summary.extended(means))


def _totals(pairs: pl.DataFrame, design: Design) -> CellTotals | None:
    return cell_totals(pairs, _key(design.options.cell, pairs), design) if design.options.cell else None


def _key(names: Sequence[str], pairs: pl.DataFrame) -> Key:
    return tuple(dict.fromkeys([*(resolve(name, pairs.columns) for name in names), YEAR]))


def _with(frame: pl.DataFrame, columns: Mapping[str, Floats]) -> pl.DataFrame:
    # Looking for NaN first spares a copy of each complete column.
    made = [pl.Series(name, values, nan_to_null=bool(np.isnan(values).any())) for name, values in columns.items()]
    return pl.DataFrame([*frame, *made])
