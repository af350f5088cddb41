"""Match the years of one partition into pairs, and apply the sample rules."""

from collections import defaultdict
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.engine.plans import looked_up
from eti_panel.engine.samples import passing, require
from eti_panel.estimators.brackets import reach
from eti_panel.panel.design import Design
from eti_panel.panel.offered import other_years
from eti_panel.panel.years import in_year, is_seen, with_year
from eti_panel.tax.jumps import clear_of_jumps

INCOME_KNOWN = "income is known in both years"
ELIGIBLE = "__eligible"
"""Whether a row passes every rule but the floors."""
_RICH, _MEETS_WHERE, _CLEAR, _PRICES = "__rich", "__meets_where", "__clear", "__floor_prices"


def with_history(rows: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """With all that later steps need from a person's other rows, so that rules can then drop any of them."""
    options, tax = design.options, design.tax
    amounts = [design.income, *tax.money, *filter(None, [options.nonlabor_income])]
    needed: dict[int, list[str]] = defaultdict(list)
    needed[options.span] += [*amounts, *tax.by, *options.amounts, *options.changes]
    needed[options.span] += [*options.unchanged, *options.advancing]
    for lag in options.lags:
        needed[-lag] += [*amounts, *(options.amounts if options.outcome_levels else ())]
    if options.mid_period:
        needed[options.span // 2] += amounts
    if options.placebo:
        needed[-options.span] += [*amounts, *tax.by, *options.amounts]
    for column, offset in other_years(design):
        needed[offset].append(column)
    for offset, columns in needed.items():
        rows = with_year(rows, offset, map(design.column, columns), len(design.years))
    if design.ceilings is not None:
        above = pl.col(design.income) > looked_up(pl.col(YEAR), design.ceilings)
        rows = rows.with_columns(above.any().over(PERSON).alias(_RICH))
    if options.where:
        meets = sql.computed(options.where, rows.collect_schema(), condition=True)
        rows = rows.with_columns(meets.alias(_MEETS_WHERE))
    return rows


def with_rules(rows: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """Mark the pairs that pass each rule. Rules come after the match, so they cut no end year."""
    options = design.options

    def both(name: str) -> tuple[pl.Expr, pl.Expr]:
        return pl.col(design.column(name)), pl.col(in_year(design.column(name), options.span))

    rows = require(rows, f"pairs of years {options.span} apart", is_seen(options.span))
    base, end = both(design.income)
    rows = require(rows, INCOME_KNOWN, base.is_not_null() & end.is_not_null())
    rows = require(rows, "positive income in both years", (base > 0) & (end > 0))
    if options.where:
        rows = require(rows, f"where {options.where}", pl.col(_MEETS_WHERE))
    for name in options.unchanged:
        base, end = both(name)
        rows = require(rows, f"{name} is unchanged", base == end)
    for name in options.advancing:
        base, end = (value.cast(pl.Float64) for value in both(name))
        rows = require(rows, f"{name} advances with the years", (end - base - options.span).abs() <= 1 + 1e-9)
    for name in design.tax.required:
        base, end = both(name)
        rows = require(rows, f"{name} is known in both years", base.is_not_null() & end.is_not_null())
    return _with_base_year_rules(rows, design)


def leavers(rows: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    """The base years that pass their own rules, but lack a positive income in an end year that the register has."""
    span = design.options.span
    has_end_year = pl.col(YEAR).is_in([year - span for year in design.years])
    earns_later = (pl.col(in_year(design.income, span)) > 0).fill_null(False)
    known = [pl.col(design.column(name)).is_not_null() for name in design.tax.required]
    where = [pl.col(_MEETS_WHERE)] if design.options.where else []
    rows = rows.filter(has_end_year, ~earns_later, pl.col(design.income) > 0, *known, *where)
    return _with_base_year_rules(rows, design)


def _with_base_year_rules(rows: pl.LazyFrame, design: Design) -> pl.LazyFrame:
    options, income = design.options, pl.col(design.income)
    if design.weight:
        rows = require(rows, "positive sampling weight", pl.col(design.weight) > 0)
    if design.ceilings is not None:
        rows = require(rows, f"never above percentile {options.trim_percentile:g}", ~pl.col(_RICH))
    if options.kink_distance:
        # In the base year alone: a rule on the end year would select on the outcome.
        rows = rows.with_columns(passing(rows).alias(_CLEAR)).map_batches(partial(_with_clear, design))
        rows = require(rows, f"no kink within {100 * options.kink_distance:g}% of income", pl.col(_CLEAR))
    # The floors come last, so that the truncation probit sees pairs that pass every other rule.
    rows = rows.with_columns(passing(rows).alias(ELIGIBLE))
    if options.min_income is not None:
        rows = design.prices.with_level(rows, pl.when(ELIGIBLE).then(YEAR), _PRICES)
        enough = income * design.prices.base_level / pl.col(_PRICES) >= reach(np.array([options.min_income]))[0]
        rows = require(rows, f"real income of at least {options.min_income:,.10g}", enough).drop(_PRICES)
    if design.floors is not None:
        enough = income >= looked_up(pl.col(YEAR), design.floors)
        rows = require(rows, f"income of at least percentile {options.min_percentile:g}", enough)
    return rows


def _with_clear(design: Design, frame: pl.DataFrame) -> pl.DataFrame:
    clear = frame.get_column(_CLEAR).to_numpy(writable=True)
    rows = frame.select(design.columns).filter(clear)
    year, income = rows[YEAR].to_numpy(), rows[design.income].to_numpy()
    clear[np.flatnonzero(clear)] = clear_of_jumps(design.tax, rows, year, income, design.options.kink_distance or 0)
    return frame.with_columns(pl.Series(_CLEAR, clear))
