"""Each row's whole budget set: exact from schedules, traced on a grid from a calculator."""

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.budget_set.budgets import Budgets
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax


def budget_sets(tax: Tax, frame: pl.DataFrame, deflator: Floats, grid: Floats) -> tuple[Ints, Budgets]:
    """Each row's position among the distinct budgets, and those budgets from zero to the end of `grid`.

    `frame` holds the year and the tax's columns. A row's `deflator` depends on its year alone, and turns nominal
    amounts into those of `grid` and of the result.
    """
    keys = _what_shapes_a_budget(tax, frame)
    codes, levels = factorize(keys, keys.columns)
    example = np.empty(levels.height, np.int64)
    example[codes] = np.arange(frame.height)
    rows, scale = frame[example], deflator[example][:, None]
    if tax.has_brackets:
        knots, at, above = _from_brackets(tax, rows, grid[-1] / scale)
    else:
        knots = grid / scale
        at = above = _traced(tax, rows, knots)
    return codes, Budgets.through(knots * scale, (knots - at) * scale, (knots - above) * scale)


def _what_shapes_a_budget(tax: Tax, frame: pl.DataFrame) -> pl.DataFrame:
    """All that the tax reads, less the income that moves along the budget."""
    keys = [frame[name] for name in (YEAR, *tax.by)]
    for layer in tax.layers:
        if isinstance(layer, Calculator):
            income, *others = layer.money
            keys += [frame[name] - frame[income] if name == layer.margin else frame[name] for name in others]
    return pl.DataFrame({str(i): key for i, key in enumerate(keys)})


def _from_brackets(tax: Tax, rows: pl.DataFrame, top: Floats) -> tuple[Floats, Floats, Floats]:
    """All layers' thresholds, with the tax due at and just above each."""
    year = rows[YEAR].to_numpy().astype(np.int64)
    padded = [_padded(layer, rows, year) for layer in tax.layers if isinstance(layer, Schedule)]
    lower, rise, lump_sum = np.concatenate(padded, axis=2)
    knots = np.sort(np.hstack([np.zeros_like(top), np.clip(lower, 0, top), top]))
    knots = knots[:, np.append(True, np.diff(knots).any(axis=0))]
    at, jump, rate = np.zeros((3, *knots.shape))
    for j in range(lower.shape[1]):
        beyond = knots - lower[:, j, None]
        at += (beyond > 0) * (rise[:, j, None] * beyond + lump_sum[:, j, None])
        jump += (beyond == 0) * lump_sum[:, j, None]
        rate += (beyond >= 0) * rise[:, j, None]
    if (full := (rate >= 1 - 1e-12).any(axis=1)).any():
        raise DataError(f"The tax layers add up to a marginal rate of 100% or more in {year[full].min()}.")
    return knots, at, at + jump


def _padded(layer: Schedule, rows: pl.DataFrame, year: Ints) -> Floats:
    """Thresholds, rises of the rate and lump sums, filled up with zeros: (3, rows, brackets)."""
    codes, schedules = layer.on(rows).brackets(year)
    sizes = np.array([len(own.lower) for own in schedules])
    used = np.arange(sizes.max()) < sizes[:, None]
    table = np.zeros((3, *used.shape))
    for part, name in zip(table, ("lower", "rate", "lump_sum"), strict=True):
        part[used] = np.concatenate([getattr(own, name) for own in schedules])
    table[1] = np.diff(table[1], prepend=0) * used
    return table[:, codes]


def _traced(tax: Tax, rows: pl.DataFrame, incomes: Floats) -> Floats:
    repeated = rows.select(*dict.fromkeys([YEAR, *tax.columns]))[np.arange(rows.height).repeat(incomes.shape[1])]
    year = repeated[YEAR].to_numpy().astype(np.int64)
    due = tax.on(repeated, scale=False).due(year, incomes.ravel()).reshape(incomes.shape)
    if np.mean(np.diff(due) >= np.diff(incomes)) > 0.5:
        raise DataError(
            "The tax takes 100% or more of extra income along most of the budget. A calculator must return the tax "
            "due in the income's own unit: are its rates in percent?"
        )
    return due
