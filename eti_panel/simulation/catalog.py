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
    if not options or any(layer.schedule is None or layer.base or layer.divisor for layer in options):
        raise StudyError(
            "Invented people have one income and no traits for a calculator or a `base` to read, so each tax layer "
            "needs a `schedule` on that income. The design check (`like`) takes any law, with your register's people."
        )
    schedules = [layer for layer in Tax.read(options, INCOME).layers if isinstance(layer, Schedule)]
    known = set.intersection(*({year for year, _ in schedule.table} for schedule in schedules))
    if not known:
        raise StudyError("The schedules have no year in common.")
    first = min(known)
    count = years or max(known) - first + 1
    if lacking := sorted(set(range(first, first + min(count, 10_000))) - known):
        raise StudyError(f"Simulated years follow each other from {first}, and the schedule lacks {lacking[0]}.")
    calendar = tuple(range(first, first + count))
    names = ["schedule"] if len(schedules) == 1 else [f"schedule_{i + 1}" for i in range(len(schedules))]
    layers = tuple(
        Layer(name, _table(schedule, calendar), schedule.by) for name, schedule in zip(names, schedules, strict=True)
    )
    groups = _groups(layers, count)
    return Economy(
        "schedule", calendar, layers, Behavior(), census=None if groups is None else partial(_spread, groups)
    )


def _first(economy: Economy, years: int | None) -> Economy:
    if years and years > len(economy.years):
        raise StudyError(f"The tax '{economy.name}' has {len(economy.years)} years, not {years}.")
    return replace(economy, years=economy.years[:years])


def _table(schedule: Schedule, years: Sequence[int]) -> pl.DataFrame:
    rows = [
        (year, *group, *bracket)
        for (year, group), law in sorted(schedule.table.items())
        if year in years
        for bracket in zip(
            *(column.tolist() for column in (law.lower, law.rate, law.lump_sum)),
            schedule.rates_at_end.get((year, group), law.rate).tolist(),
            map({start: name for name, start in law.names.items()}.get, law.lower.tolist()),
            strict=True,
        )
    ]
    columns = [YEAR, *schedule.by, "lower", "rate", "lump_sum", "rate_end", "__name"]
    table = pl.DataFrame(rows, columns, orient="row", infer_schema_length=None)
    table = table if schedule.rates_at_end else table.drop("rate_end")
    return table.rename({"__name": "name"}) if table["__name"].count() else table.drop("__name")


def _groups(layers: Sequence[Layer], years: int) -> pl.DataFrame | None:
    groups = None
    for layer in (layer for layer in layers if layer.by):
        if taken := {name.lower() for name in layer.by} & {ID, INCOME}:
            raise StudyError(f"A simulated register has its own '{taken.pop()}'. Rename that column of the schedule.")
        listed = layer.table.filter(pl.col(YEAR).n_unique().over(layer.by) == years).select(layer.by).unique()
        if groups is not None:
            shared = [name for name in layer.by if name in groups.columns]
            listed = groups.join(listed, on=shared) if shared else groups.join(listed, how="cross")
        if listed.is_empty():
            raise StudyError("No group has a schedule in every layer and year.")
        groups = listed.sort(listed.columns)
    return groups


def _spread(groups: pl.DataFrame, rng: np.random.Generator, persons: int, _years: Sequence[int]) -> People:
    return People(groups[rng.integers(0, groups.height, persons)])
