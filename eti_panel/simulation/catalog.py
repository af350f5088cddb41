"""From the user's choice of tax to an economy."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.errors import StudyError
from eti_panel.options.simulation import Behavior
from eti_panel.options.tax import TaxOptions
from eti_panel.simulation import country, presets
from eti_panel.simulation.economy import ID, INCOME, Economy, Layer, People
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

NAMES = (country.NAME, *presets.NET_OF_TAX)


def named_economy(name: str, years: int | None) -> Economy:
    return country.country(years or 12) if name == country.NAME else _first(presets.preset(name), years)


def own_economy(options: Sequence[TaxOptions], years: int | None) -> Economy:
    """The paper's people under the user's schedules, spread evenly over the groups that every year lists."""
    if not options or any(layer.schedule is None for layer in options):
        raise StudyError("Simulated people choose along the tax's brackets, so each tax layer needs a `schedule`.")
    schedules = [layer for layer in Tax.read(options, INCOME).layers if isinstance(layer, Schedule)]
    known = set.intersection(*({year for year, _ in own.table} for own in schedules))
    if not known:
        raise StudyError("The schedules have no year in common.")
    first = min(known)
    count = years or max(known) - first + 1
    if lacking := sorted(set(range(first, first + min(count, 10_000))) - known):
        raise StudyError(f"Simulated years follow each other from {first}, and the schedule lacks {lacking[0]}.")
    calendar = tuple(range(first, first + count))
    names = ["schedule"] if len(schedules) == 1 else [f"schedule_{i + 1}" for i in range(len(schedules))]
    layers = tuple(Layer(name, _table(own, calendar), own.by) for name, own in zip(names, schedules, strict=True))
    groups = _groups(layers, count)
    return Economy("own", calendar, layers, Behavior(), census=None if groups is None else partial(_spread, groups))


def _first(economy: Economy, years: int | None) -> Economy:
    if years and years > len(economy.years):
        raise StudyError(f"The tax '{economy.name}' has {len(economy.years)} years, not {years}.")
    return replace(economy, years=economy.years[:years])


def _table(schedule: Schedule, years: Sequence[int]) -> pl.DataFrame:
    rows = [
        (year, *group, *bracket)
        for (year, group), own in sorted(schedule.table.items())
        if year in years
        for bracket in zip(own.lower.tolist(), own.rate.tolist(), own.lump_sum.tolist(), strict=True)
    ]
    return pl.DataFrame(rows, [YEAR, *schedule.by, "lower", "rate", "lump_sum"], orient="row")


def _groups(layers: Sequence[Layer], years: int) -> pl.DataFrame | None:
    groups = None
    for layer in (layer for layer in layers if layer.by):
        if taken := {name.lower() for name in layer.by} & {ID, INCOME}:
            raise StudyError(f"A simulated register has its own '{taken.pop()}'. Rename that column of the schedule.")
        own = layer.table.filter(pl.col(YEAR).n_unique().over(layer.by) == years).select(layer.by).unique()
        if groups is not None:
            shared = [name for name in layer.by if name in groups.columns]
            own = groups.join(own, on=shared) if shared else groups.join(own, how="cross")
        if own.is_empty():
            raise StudyError("No group has a schedule in every layer and year.")
        groups = own.sort(own.columns)
    return groups


def _spread(groups: pl.DataFrame, rng: np.random.Generator, persons: int, _years: Sequence[int]) -> People:
    return People(groups[rng.integers(0, groups.height, persons)])
