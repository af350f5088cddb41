"""A register's rows with other incomes than the observed ones, for placebo reforms and the design check."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import PERSON, YEAR, Partition, find, resolve
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.brackets import BracketTable
from eti_panel.tax.system import Tax

_TRACED_AT_ONCE = 50_000


def earners(part: Partition, income: str, tax: Tax) -> tuple[Bools, pl.DataFrame]:
    """Which rows have a positive income and a known tax; and those rows, with the columns that the tax reads."""
    frame = part.read(dict.fromkeys([PERSON, YEAR, income, *tax.columns]))
    known = pl.all_horizontal(pl.col(income) > 0, *(pl.col(name).is_not_null() for name in tax.required))
    earns = frame.select(known.fill_null(False)).to_series().to_numpy(writable=True)
    rows = frame.filter(earns)
    if rows.height:
        earns[earns] = tax.on(rows, scale=False).assessable(rows[YEAR].to_numpy(), rows[income].to_numpy())
    return earns, frame.filter(earns)


def brackets_in_blocks(rows: pl.DataFrame, year: Ints, tax: Tax) -> Iterator[tuple[slice, Ints, BracketTable]]:
    """Some of the rows, each one's place in a table, and the table of brackets along their own income."""
    size = max(rows.height, 1) if tax.has_brackets else _TRACED_AT_ONCE
    for start in range(0, rows.height, size):
        block = slice(start, start + size)
        codes, table = tax.on(rows[block], scale=False).bracket_table(year[block])
        if np.isnan(table.rate[np.isfinite(table.lower)]).any():
            raise DataError("For some people a tax base has no value at other incomes, so their choice is unknown.")
        yield block, codes, table


def moving_amounts(income: str, tax: Tax) -> list[str]:
    """The income, and the amounts that the law says extra income adds to."""
    return list({name.lower(): name for name in (*(formula.margin for formula in tax.formulas), income)}.values())


def following(derived: Mapping[str, str], moving: Collection[str]) -> dict[str, str]:
    """Those of `[columns]` that change with the `moving` amounts, and can be computed again from the finished row."""
    changed = {name.lower() for name in moving}
    # A column that comes before an amount's own formula has read that amount as it was in the files.
    unfinished = changed & {name.lower() for name in derived}
    found = {}
    for name, expression in derived.items():
        reads = set(map(str.lower, sql.columns_in(expression)))
        unfinished.discard(name.lower())
        if reads & (changed - unfinished) and name.lower() not in changed | reads:
            found[name] = expression
            changed.add(name.lower())
    return found


def with_incomes(
    frame: pl.DataFrame, income: str, incomes: Floats, tax: Tax, derived: Mapping[str, str]
) -> pl.DataFrame:
    """NaN is a missing income. The tax's other inputs stay, as they do along a person's brackets."""
    amounts, new = moving_amounts(income, tax), pl.Series(income, incomes, nan_to_null=True)
    extra = (new - frame.get_column(income)).fill_null(0)
    frame = frame.with_columns(pl.col(resolve(name, frame.columns)) + extra for name in amounts).with_columns(new)
    for name, expression in following(derived, amounts).items():
        column, reads = find(name, frame.columns), sql.columns_in(expression)
        if column and not find(name, tax.columns) and all(find(read, frame.columns) for read in reads):
            frame = frame.with_columns(sql.evaluate(frame, expression).cast(frame.schema[column]).alias(column))
    return frame
