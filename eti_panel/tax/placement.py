"""Where in the tax the people of the register's sample are. Rows that the law does not cover are passed over."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.ladders import Ladders
from eti_panel.engine.partitions import SEED, YEAR, resolve
from eti_panel.engine.plans import collect
from eti_panel.errors import EtiError
from eti_panel.estimators.brackets import reach
from eti_panel.registers.register import Register
from eti_panel.tax.base import BASE, DIVISOR
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.filing import LAW_YEAR, TAXED, Filing
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

Placed: TypeAlias = list[tuple[Schedule, pl.DataFrame | None]]
"""Each schedule, with each row's `year`, the `amount` that is taxed, and its `bracket`: from 1, or 0 under them all."""
_CALCULATED_ROWS = 40_000
"""A calculator may be slow."""


def placed_in(tax: Tax, register: Register, where: str | None) -> Placed:
    return [
        (layer, _where_possible(partial(_in_brackets, layer, register.income), _taxable(layer, register), where))
        for layer in tax.layers
        if isinstance(layer, Schedule)
    ]


def marginal_rates(layer: Calculator, register: Register, where: str | None) -> pl.DataFrame | None:
    """The `year` and the `rate` of rows with a positive income that meet `where`, as the panel's do."""
    rows = _taxable(layer, register).filter(pl.col(register.income) > 0)
    rows = rows.filter(sql.holds(rows, where)) if where else rows
    if rows.height > _CALCULATED_ROWS:
        rows = rows.filter(pl.col(SEED) <= pl.col(SEED).sort().get(_CALCULATED_ROWS))
    return _where_possible(partial(_rates, layer, register.income), rows, None)


def _taxable(layer: Schedule | Calculator, register: Register) -> pl.DataFrame:
    rows = (register.profile.sample if register.profile else register.parts[0]).read()
    return rows.drop_nulls([register.income, *(resolve(name, rows.columns) for name in Tax((layer,)).required)])


def _where_possible(
    compute: Callable[[pl.DataFrame], pl.DataFrame], rows: pl.DataFrame, where: str | None
) -> pl.DataFrame | None:
    """Whether rows without a law are a fault is for the panel and the analyses to say."""
    if rows.is_empty():
        return None
    with suppress(EtiError):
        return compute(rows)
    found = []
    for of_year in (rows.filter(sql.holds(rows, where)) if where else rows).partition_by(YEAR):
        with suppress(EtiError):
            found.append(compute(of_year))
    return pl.concat(found) if found else None


def _in_brackets(layer: Schedule, income: str, frame: pl.DataFrame) -> pl.DataFrame:
    filing = Filing({name.lower(): resolve(name, frame.columns) for name in Tax((layer,)).columns}, False, False)
    entry, amount, rung = "__entry", pl.col(TAXED), "__rung"
    # Without an income yet, a row whose year or group the table lacks is not refused.
    rows = frame.lazy().with_columns(pl.col(YEAR).alias(LAW_YEAR), pl.lit(None, pl.Float64).alias(TAXED))
    rows = collect(layer.entries.with_entry(rows, filing.columns, entry)).drop_nulls(entry).lazy()
    rows = rows.with_columns(pl.col(income).alias(TAXED))
    if layer.base:
        rows, amount = layer.base.with_base(rows, filing, None), pl.col(BASE) / pl.col(DIVISOR)
    rows = rows.select(YEAR, entry=entry, amount=amount.fill_nan(None)).drop_nulls("amount")
    ladders = Ladders([reach(brackets.lower) for brackets in layer.listed])
    numbers = ladders.table(np.arange(1.0, len(brackets.lower) + 1) for brackets in layer.listed).cast(pl.Int64)
    # A loss belongs with the bracket that starts at zero.
    rows = ladders.climb(rows, pl.col("entry"), pl.col("amount").clip(0), rung)
    return collect(rows.select(YEAR, "amount", bracket=pl.lit(numbers).gather(rung)))


def _rates(layer: Calculator, income: str, frame: pl.DataFrame) -> pl.DataFrame:
    rate = Tax((layer,)).on(frame).rate(frame[YEAR].to_numpy(), frame[income].to_numpy())
    return pl.DataFrame({YEAR: frame[YEAR], "rate": rate}).drop_nans()
