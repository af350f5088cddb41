"""Each person's brackets along their own income, under a calculator or a layer with a base or a rising rate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import factorize
from eti_panel.engine.plans import collect
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import Brackets, BracketTable
from eti_panel.estimators.piecewise import SMOOTH_STEP, IrregularError, Pieces, significant, trace
from eti_panel.tax.base import Base
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.filing import LAW_YEAR, TAXED, Filing
from eti_panel.tax.schedule import Schedule

# The grids are the same for all rows, so no result depends on the partitions, and they avoid round numbers.
_LAW_GRID = np.append(0, 31.4159 * 1.5 ** np.arange(47))
_BASE_GRID = np.append(0, 3141.59 * 12.0 ** np.arange(7))
"""Coarser, since a base is a short formula."""
_BLOCK = 2**13
_ENTRY = "__entry"


def traced(layers: Sequence[Schedule | Calculator], frame: pl.DataFrame, filing: Filing) -> tuple[Ints, BracketTable]:
    """Each row's position in a table of the distinct brackets. A row whose base is missing has NaN for its rates."""
    codes, distinct = _distinct(layers, frame, filing)
    blocks = []
    for rows in distinct.iter_slices(_BLOCK):
        tables = []
        for layer in layers:
            positions, examples = _distinct([layer], rows, filing)
            tables.append(_of_layer(layer, examples, filing).take(positions))
        blocks.append(BracketTable.summed(tables))
    return codes, BracketTable.stacked(blocks)


def _distinct(
    layers: Sequence[Schedule | Calculator], frame: pl.DataFrame, filing: Filing
) -> tuple[Ints, pl.DataFrame]:
    """Rows have the same brackets if they agree on all that the layers read, less what moves with income."""
    keys = [pl.col(LAW_YEAR)]
    for layer in layers:
        keys += [pl.col(filing.columns[name.lower()]) for name in layer.by]
        if formula := layer.base if isinstance(layer, Schedule) else layer:
            keys += [pl.col(filing.columns[name.lower()]) for name in formula.by]
            income, *others = (pl.col(filing.columns[name.lower()]) for name in formula.money)
            for name, amount in zip(formula.money[1:], others, strict=True):
                keys.append(amount / income if filing.scale else amount - income if name == formula.margin else amount)
                keys += [pl.when(income == 0).then(amount)] * filing.scale
    keyed = frame.select(key.alias(str(position)) for position, key in enumerate(keys))
    codes, levels = factorize(keyed, keyed.columns)
    example = np.empty(levels.height, np.int64)
    example[codes] = np.arange(frame.height)
    return codes, frame[example]


def _of_layer(layer: Schedule | Calculator, rows: pl.DataFrame, filing: Filing) -> BracketTable:
    if isinstance(layer, Calculator):
        tax = _pieces(layer, rows, filing, _LAW_GRID)
        return BracketTable(tax.lower, tax.slope, tax.jump, tax.smooth, {})
    entries = collect(layer.entries.with_entry(rows.lazy(), filing.columns, _ENTRY))[_ENTRY].to_numpy()
    used, positions = np.unique(entries, return_inverse=True)
    keys = list(layer.table)
    steps = [_in_steps(layer.table[keys[entry]], layer.rates_at_end.get(keys[entry])) for entry in used]
    table = BracketTable.of(steps).take(positions)
    if layer.base is None:
        return table
    base, moving = layer.base, {layer.base.money[0].lower(), layer.base.margin.lower()}
    if base.divisor and moving & set(map(str.lower, sql.columns_in(base.divisor))):
        raise StudyError(f"The divisor `{base.divisor}` depends on income, so the layer's brackets cannot be traced.")
    pieces = _pieces(base, rows, filing, _BASE_GRID)
    if (pieces.slope < 0).any() or (pieces.jump < 0).any():
        raise DataError(
            f"{base.label} falls where income rises, for some people. This analysis needs each threshold to lie at "
            "one income, so the base must be monotone in income."
        )
    return _along_income(table, pieces, base.shares(base.returns(filing, rows)))


def _pieces(formula: Base | Calculator, rows: pl.DataFrame, filing: Filing, grid: Floats) -> Pieces:
    def value(which: Ints, income: Floats) -> Floats:
        at_income = rows[which].with_columns(pl.Series(TAXED, income))
        return formula.value(formula.returns(filing, at_income)).copy() if len(which) else np.zeros(0)

    try:
        return trace(value, rows.height, grid)
    except IrregularError:
        raise StudyError(
            f"{formula.label} bends or jumps at hundreds of incomes, as a law that rounds does, so its brackets "
            "cannot be traced. This analysis needs them: turn the rounding off."
        ) from None


def _in_steps(brackets: Brackets, rates_at_end: Floats | None) -> Brackets:
    """A rising rate as narrow steps, each at its mean rate, so that the tax due is exact where one ends."""
    if rates_at_end is None:
        return brackets
    rise, width = rates_at_end - brackets.rate, np.append(np.diff(brackets.lower), 0)
    steps = np.maximum(np.ceil(np.abs(rise) / SMOOTH_STEP), 1).astype(np.int64)
    bracket = np.repeat(np.arange(len(steps)), steps)
    step = np.arange(len(bracket)) - (np.cumsum(steps) - steps)[bracket]
    jumps = np.abs(brackets.rate - np.append(0, rates_at_end[:-1])) > 1e-9
    return replace(
        brackets,
        lower=brackets.lower[bracket] + (width / steps)[bracket] * step,
        rate=brackets.rate[bracket] + (rise / steps)[bracket] * (step + 0.5),
        lump_sum=brackets.lump_sum[bracket] * (step == 0),
        smooth=(step > 0) | ~(jumps | (brackets.lump_sum != 0))[bracket],
    )


def _along_income(table: BracketTable, base: Pieces, shares: Floats) -> BracketTable:
    """From brackets of the base over `shares` to brackets of income."""
    thresholds, at_lower, rises = table.lower * shares[:, None], base.at_lower, table.rises
    reached = _income_at(base, thresholds)
    knots = np.hstack([reached, base.lower])
    order = np.argsort(knots, axis=1, kind="stable")
    lower = np.take_along_axis(knots, order, axis=1)
    finite = np.where(np.isfinite(lower), lower, 0)
    following = np.column_stack([lower[:, 1:], np.full(len(lower), np.inf)])
    inside = np.where(np.isfinite(following), (finite + following) / 2, 2 * finite + 1)
    piece = (inside[:, :, None] >= base.lower[:, None, :]).sum(axis=2) - 1
    start, level, slope = (np.take_along_axis(part, piece, axis=1) for part in (base.lower, at_lower, base.slope))
    amount, rate, tax_jump = level + slope * (inside - start), np.zeros(lower.shape), np.zeros(base.lower.shape)
    for threshold, rise in zip(thresholds.T[:, :, None], rises.T[:, :, None], strict=True):
        rate += rise * (amount >= threshold)
        tax_jump += rise * (np.maximum(at_lower - threshold, 0) - np.maximum(at_lower - base.jump - threshold, 0))
    lump_sum = np.hstack([table.lump_sum * shares[:, None] * (reached > 0), tax_jump])
    return BracketTable(
        lower,
        rate * slope * (0 * shares + 0 * base.start + 1)[:, None],
        np.take_along_axis(lump_sum, order, axis=1),
        np.take_along_axis(np.hstack([table.smooth, base.smooth]), order, axis=1),
        {name: _named(base, threshold * shares) for name, threshold in table.names.items()},
    )


def _income_at(base: Pieces, amounts: Floats) -> Floats:
    """The least income at which the base reaches each amount; infinite if it never does."""
    incomes = np.full(amounts.shape, np.inf)
    ends = np.column_stack([base.lower[:, 1:], np.full(len(amounts), np.inf)])
    for lower, end, level, slope in zip(
        *(part.T[:, :, None] for part in (base.lower, ends, base.at_lower, base.slope)), strict=True
    ):
        with np.errstate(divide="ignore", invalid="ignore"):
            income = lower + np.where(amounts > level, (amounts - level) / slope, 0)
        incomes = np.minimum(incomes, np.where(income <= end, income, np.inf))
    return significant(incomes)


def _named(base: Pieces, amounts: Floats) -> Floats:
    """NaN for a person who is past the threshold without any income, or never gets there."""
    income = _income_at(base, np.nan_to_num(amounts, nan=np.inf)[:, None])[:, 0]
    return np.where((income > 0) & np.isfinite(income), income, np.nan)
