"""Look at the register, the tax and the prices together: what was understood of them, and what does not fit."""

from dataclasses import dataclass

import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.engine.workers import Workers
from eti_panel.options.base import Source
from eti_panel.registers.register import Register
from eti_panel.report.understood import Spread, Understood, safe_median
from eti_panel.study.options import Study
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.mismatches import mismatches
from eti_panel.tax.placement import marginal_rates, placed_in
from eti_panel.tax.prices import Prices
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

_MOST_RATES, _COMMON_RATE = 10, 0.01


@dataclass(frozen=True)
class Overview:
    understood: Understood | None = None
    warnings: tuple[str, ...] = ()


def overview_of(study: Study, register: Register, tax: Tax | None, prices: Prices, workers: Workers) -> Overview:
    if (profile := register.profile) is None:
        return Overview()
    where = register.labels.coded(study.panel.where) if study.panel and study.panel.where else None
    layers = tax.layers if tax else ()
    placed = placed_in(tax, register, where) if tax else []
    spreads = [_over_brackets(layer, rows) for layer, rows in placed if rows is not None]
    for layer in (layer for layer in layers if isinstance(layer, Calculator)):
        if (rates := marginal_rates(layer, register, where)) is not None and rates.height:
            spreads.append(_over_rates(layer, rates, study.disclosure.min_cell * len(register.years)))
    incomes = profile.sample.read([YEAR, register.income]).drop_nulls().partition_by(YEAR, as_dict=True)
    medians = {
        year: safe_median(rows[register.income].to_numpy(), study.disclosure) for (year,), rows in incomes.items()
    }
    index = dict(prices.index or {})
    if index and study.prices and not isinstance(study.prices.index, Source):
        # Such an index is the median itself, which is one person's income.
        base = index.get(prices.base_year, index[max(index)])
        index = {year: round(100 * level / base, 1) for year, level in index.items() if medians.get(year) is not None}
    shown = [spread for spread in spreads if spread.columns[1:]]
    understood = Understood(
        register.income, profile.missing, profile.not_positive, medians, index, shown, profile.share
    )
    return Overview(understood, tuple(mismatches(register, placed, prices, workers)))


def _over_brackets(layer: Schedule, rows: pl.DataFrame) -> Spread:
    first = int(all(brackets.lower[0] <= 0 for brackets in layer.listed))
    numbers = range(first, max(len(brackets.lower) for brackets in layer.listed) + 1)
    note = f"Brackets are counted from the lowest, in each person's own schedule{' and base' * bool(layer.base)}."
    names = [str(number or "Below") for number in numbers]
    return Spread(f"{layer.label}: people in each bracket", names, _counts(rows, "bracket", list(numbers)), note)


def _over_rates(layer: Calculator, rates: pl.DataFrame, fewest: int) -> Spread:
    """A calculator has no list of brackets. Its common rates stand for them, or else bands of ten points."""
    rates = rates.with_columns(percent=(100 * pl.col("rate")).round().cast(pl.Int64))
    counts = rates["percent"].value_counts().filter(pl.col("count") >= max(_COMMON_RATE * rates.height, fewest))
    if counts.height <= _MOST_RATES and counts["count"].sum() >= 0.9 * rates.height:
        common = sorted(counts["percent"])
        column = pl.col("percent").replace_strict(common, range(len(common)), default=len(common))
        names = [*(f"{percent}%" for percent in common), *["Other"] * (counts["count"].sum() < rates.height)]
    else:
        column = (pl.col("percent") // 10).clip(0, 6)
        names = ["Under 10%", *(f"{low}-{low + 9}%" for low in range(10, 60, 10)), "60% or more"]
    spread = _counts(rates.with_columns(column=column), "column", list(range(len(names))))
    note = "Of those with a positive income who meet the panel's `where`."
    return Spread(f"{layer.label}: people at each marginal rate", names, spread, note)


def _counts(rows: pl.DataFrame, column: str, values: list[int]) -> dict[int, list[int]]:
    counts = {(year, value): count for year, value, count in rows.group_by(YEAR, column).len().rows()}
    return {year: [counts.get((year, value), 0) for value in values] for year in sorted({year for year, _ in counts})}
