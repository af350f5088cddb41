"""From the register to the panel."""

from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import contracts
from eti_panel.engine.partitions import YEAR, Partition, Store, resolve
from eti_panel.engine.samples import Flow
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError, StudyError
from eti_panel.hints import quoted
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.cells import CellTotals
from eti_panel.panel.instruments import differences
from eti_panel.panel.knots import spline_knots
from eti_panel.panel.pairs import Design, History, match_pairs
from eti_panel.panel.panel import Panel, made_columns
from eti_panel.registers.register import Register
from eti_panel.tax.prices import Prices
from eti_panel.tax.system import Tax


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
    made = {name.lower() for name in made_columns(options)}
    if taken := [name for name in register.columns if name.lower() in made]:
        raise StudyError(
            f"The panel makes its own {quoted(taken)}. Give the register's column another name with `rename`."
        )
    for name in options.columns():
        resolve(name, register.columns)
    design = Design(options, tax, prices, register.income, register.weight)
    cell = (
        tuple(dict.fromkeys([*(resolve(name, register.columns) for name in options.cell), YEAR]))
        if options.cell
        else ()
    )
    parts, flow, cells = [], Flow(), None
    task = partial(_pair_partition, design, cell, checked, store)
    for part, own_flow, own_cells in workers.map(task, list(enumerate(register.parts)), "Building pairs"):
        parts.append(part)
        flow += own_flow
        cells = own_cells if cells is None or own_cells is None else cells + own_cells
    if not any(part.rows for part in parts):
        raise DataError(f"The panel is empty: {flow.describe()}.")
    if cells is not None:
        drafts = parts
        parts = list(workers.map(partial(_add_cell_means, cells, store), list(enumerate(drafts)), "Cell means"))
        store.discard(drafts)
    parts = [part for part in parts if part.rows]
    knots = spline_knots(workers, parts, "log_income", options.spline_pieces)
    warnings = tuple(register.account.year_warnings())
    return Panel(tuple(parts), options, register.ids, register.income, register.weight, knots, flow, warnings)


def _pair_partition(
    design: Design, cell: tuple[str, ...], checked: bool, store: Store, job: tuple[int, Partition]
) -> tuple[Partition, Flow, CellTotals | None]:
    number, part = job
    history = History(part.read(), design.income)
    base, end, flow = match_pairs(history, design)
    columns = differences(history, design, base, end)
    pairs = history.frame[base].hstack([pl.Series(name, values, nan_to_null=True) for name, values in columns.items()])
    if not design.tax.has_brackets:
        pairs = pairs.filter(np.isfinite(columns["dlog_ntr"] + columns["z_synthetic"]))
        flow = flow.then("marginal rates are defined (no notch)", pairs.height)
    if checked:
        contracts.enforce("panel", pairs, "The panel")
    totals = CellTotals.of(pairs, cell, design.weight) if cell else None
    return store.put(f"pairs-{number:05}", pairs), flow, totals


def _add_cell_means(cells: CellTotals, store: Store, job: tuple[int, Partition]) -> Partition:
    number, part = job
    pairs = part.read()
    return store.put(f"part-{number:05}", pairs.hstack([cells.means(pairs)]))
