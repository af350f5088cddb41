"""Each row's whole budget set: exact from tables, and on a grid from a calculator."""

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import BracketTable
from eti_panel.estimators.budget_set.budgets import Budgets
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
    if tax.calculated:
        knots = grid / scale
        at = above = _due(tax, rows, knots)
        _check_unit(at, knots)
    else:
        positions, table = tax.on(rows, scale=False).bracket_table(rows[YEAR].to_numpy().astype(np.int64))
        knots, at, above = _from_brackets(table.take(positions), grid[-1] / scale)
        if not tax.has_brackets:
            # Brackets leave out the tax that is due without any income, such as that on capital.
            level = _due(tax, rows, knots[:, 1:2] / 2) - (above[:, :1] + at[:, 1:2]) / 2
            at, above = at + level, above + level
    return codes, Budgets.through(knots * scale, (knots - at) * scale, (knots - above) * scale)


def _what_shapes_a_budget(tax: Tax, frame: pl.DataFrame) -> pl.DataFrame:
    """All that the tax reads, less the income that moves along the budget."""
    keys = [frame[name] for name in (YEAR, *tax.by)]
    for formula in tax.formulas:
        income, *others = formula.money
        keys += [frame[name] - frame[income] if name == formula.margin else frame[name] for name in others]
    return pl.DataFrame({str(i): key for i, key in enumerate(keys)})


def _from_brackets(table: BracketTable, top: Floats) -> tuple[Floats, Floats, Floats]:
    """The thresholds up to `top`, with the tax due at and just above each."""
    knots = np.sort(np.hstack([np.zeros_like(top), np.clip(table.lower, 0, top), top]))
    knots = knots[:, np.append(True, np.diff(knots).any(axis=0))]
    at, jump = np.zeros((2, *knots.shape))
    for lower, rise, lump_sum in zip(table.lower.T, table.rises.T, table.lump_sum.T, strict=True):
        beyond = knots - lower[:, None]
        at += rise[:, None] * np.maximum(beyond, 0) + (beyond > 0) * lump_sum[:, None]
        jump += (beyond == 0) * lump_sum[:, None]
    return knots, at, at + jump


def _due(tax: Tax, rows: pl.DataFrame, incomes: Floats) -> Floats:
    repeated = rows.select(*dict.fromkeys([YEAR, *tax.columns]))[np.arange(rows.height).repeat(incomes.shape[1])]
    year = repeated[YEAR].to_numpy().astype(np.int64)
    return tax.on(repeated, scale=False).due(year, incomes.ravel()).reshape(incomes.shape)


def _check_unit(due: Floats, incomes: Floats) -> None:
    if np.mean(np.diff(due) >= np.diff(incomes)) > 0.5:
        raise DataError(
            "The tax takes 100% or more of extra income along most of the budget. A calculator must return the tax "
            "due in the income's own unit: are its rates in percent?"
        )
