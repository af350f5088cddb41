"""Signs that the register, the schedules and the price index do not belong together."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from math import exp, log, sqrt

import numpy as np
import polars as pl

from eti_panel.engine import dialects
from eti_panel.engine.partitions import PERSON, YEAR, Partition, resolve
from eti_panel.engine.plans import collect
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Floats
from eti_panel.hints import nearest, quoted, years_in_words
from eti_panel.registers.content import ENOUGH, positive_by_year
from eti_panel.registers.register import Register
from eti_panel.tax.placement import Placed
from eti_panel.tax.prices import Prices
from eti_panel.tax.schedule import Schedule

_JUMP, _JUMP_ALONE = log(1.2), log(1.5)
"""Beside the other years' growth, and where there are too few years to know that."""
_DRIFT = 0.03
"""More for each year that the register skips."""
_GROUPS_NAMED, _MOST_GROUPS, _CROWD = 5, 100, 20


def mismatches(register: Register, placed: Placed, prices: Prices, workers: Workers) -> Iterator[str]:
    if register.profile is None:
        return
    yield from _level_jumps(register.profile.sample.read([PERSON, YEAR, register.income]), register.income, prices)
    yield from _other_units(placed)
    for layer, _ in placed:
        yield from _idle_groups(layer, register, register.profile.sample, workers)
        for expression in filter(None, [layer.base.expression, layer.base.divisor] if layer.base else []):
            yield from dialects.doubts(expression)


def _level_jumps(sample: pl.DataFrame, income: str, prices: Prices) -> Iterator[str]:
    """The same people's growth shows a new unit best, since a change in who is covered does not move it."""
    levels = positive_by_year(sample, income)
    earlier = pl.when(pl.col(PERSON) == pl.col(PERSON).shift()).then(pl.col(YEAR).shift())
    rows = sample.lazy().filter(pl.col(income) > 0).select(YEAR, before=earlier, growth=pl.col(income).log().diff())
    stayers = collect(rows).partition_by("before", YEAR, as_dict=True)
    changes = []
    for before, year in pairwise(levels):
        if (before, year) in stayers and stayers[before, year].height >= ENOUGH:
            change, error = _median(stayers[before, year]["growth"].to_numpy())
        else:
            (old, old_error), (new, new_error) = (_median(np.log(levels[when])) for when in (before, year))
            change, error = new - old, sqrt(old_error**2 + new_error**2)
        index = prices.index or {}
        inflation = log(index[year] / index[before]) if year in index and before in index else 0
        changes.append((before, year, change - inflation, error, inflation))
    typical = np.median([change / (year - before) for before, year, change, *_ in changes]) if changes[2:] else None
    jumps = [
        (before, year, change, inflation)
        for before, year, change, error, inflation in changes
        if min(abs(change), abs(change - (typical or 0) * (year - before)))
        > max(5 * error, (_JUMP_ALONE if typical is None else _JUMP) + _DRIFT * (year - before - 1))
    ]
    for before, year, change, inflation in jumps[:1]:
        cause = (
            "The price index jumps there, so check that `index` in [prices] is a level with one base throughout."
            if abs(change + inflation) < abs(inflation)
            else f"If the currency or the unit changed, convert it in [columns], as in {income} = "
            f'"if(year < {year}, {income} * RATE, {income})", and the schedules likewise.'
        )
        again = f", and again in {years_in_words((jump[1] for jump in jumps[1:]), ())}" * bool(jumps[1:])
        yield (
            f"The level of '{income}' jumps between {before} and {year}, by a factor of about "
            f"{float(f'{exp(change):.2g}'):,g}{' in real terms' * bool(inflation)}{again}. {cause}"
        )


def _median(values: Floats) -> tuple[float, float]:
    """And its standard error, were the values normal."""
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    return float(middle), float(0.93 * (high - low) / sqrt(len(values)))


def _other_units(placed: Placed) -> Iterator[str]:
    """A surtax or an allowance lies far from most people on purpose, so beside a layer that fits, more is asked."""
    positions = [dict(_positions(layer, rows)) if rows is not None else {} for layer, rows in placed]
    fitting = {
        year for by_year in positions for year, (least, most, _) in by_year.items() if least < 3 and most > 1 / 3
    }
    for (layer, _), by_year in zip(placed, positions, strict=True):
        found: dict[str, list[int]] = {}
        for year, (least, most, count) in by_year.items():
            is_alone = count > 1 and year not in fitting
            if most < (1 / 5 if is_alone else 1 / 30):
                found.setdefault("below", []).append(year)
            elif least > (3 if is_alone else 100) and most > 10:
                found.setdefault("above", []).append(year)
        for side, years in found.items():
            yield (
                f"{layer.label} has all its thresholds far {side} the incomes that it taxes in "
                f"{years_in_words(years, by_year)}, so nearly everyone is in one bracket. Check that its `lower` and "
                "the register's `income` have the same unit and period: not thousands, cents or months in one of "
                "them. [columns] can rescale the income."
            )


def _positions(layer: Schedule, rows: pl.DataFrame) -> Iterator[tuple[int, tuple[float, float, int]]]:
    """For each year: its least and its greatest threshold over the median amount, and how many there are."""
    amounts = positive_by_year(rows, "amount")
    thresholds: dict[int, list[Floats]] = {}
    for (year, _), brackets in layer.table.items():
        thresholds.setdefault(year, []).append(brackets.lower[brackets.lower > 0])
    for year, lists in thresholds.items():
        if year in amounts and len(lower := np.concatenate(lists)):
            middle = float(np.median(amounts[year]))
            yield year, (float(lower.min()) / middle, float(lower.max()) / middle, max(map(len, lists)))


def _idle_groups(layer: Schedule, register: Register, sample: Partition, workers: Workers) -> Iterator[str]:
    for position, name in enumerate(layer.by):
        if (column := resolve(name, register.columns)) in register.ids:
            continue
        values = _distinct(column, sample)
        # A rare group can be absent from the sample. Only then is the whole register read.
        if layer.entries.unmatched(position, values) and register.profile and register.profile.share < 1:
            values = set().union(*workers.map(partial(_distinct, column), register.parts))
        if not (idle := layer.entries.unmatched(position, values)):
            continue
        if set(idle) & set(register.labels.of(column).values.values()):
            yield (
                f"{layer.label} has the labels of '{name}', where the register has its codes. Write the codes there, "
                f'or set types = {{ {name} = "labels" }} to read the labels.'
            )
            continue
        groups = {group[position] for _, group in layer.table}
        # Groups this fine could be persons.
        is_coarse = len(groups) <= _MOST_GROUPS and len(idle) <= _GROUPS_NAMED and sample.rows >= _CROWD * len(groups)
        which = f"{name} = {quoted(idle)}" if is_coarse else f"some values of '{name}'"
        hint = nearest(idle[0], groups - set(idle)) if is_coarse and not idle[0].isdigit() else ""
        yield (
            f"{layer.label} has rows for {which}, which match nobody in the register.{hint} A misspelled group takes "
            "its brackets away from those who should have them. Check the spelling of the `by` column in that file, "
            "or delete the rows."
        )


def _distinct(column: str, part: Partition) -> set[object]:
    return set(part.read([column]).to_series().drop_nulls().unique())
