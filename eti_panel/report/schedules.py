"""The tax layers as tables and sketches for the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from eti_panel.estimators.brackets import Brackets
from eti_panel.report.disclosure.masking import Mask
from eti_panel.report.formats import Grid
from eti_panel.report.reported import group_label
from eti_panel.report.sketches import Sketch
from eti_panel.tax.schedule import Group, Schedule
from eti_panel.tax.system import Tax

_MOST_GROUPS = 500
_DRAWN_GROUPS, _DRAWN_YEARS, _DRAWN_FLAT_RATES = 4, 4, 60


@dataclass(frozen=True)
class Layer:
    label: str
    grid: Grid | None = None
    note: str = ""
    sketches: Sequence[Sketch] = ()


def schedules(tax: Tax, mask: Mask) -> list[Layer]:
    layers = []
    for layer in tax.layers:
        label = mask(layer.label)
        if not isinstance(layer, Schedule):
            layers.append(Layer(label, note="A calculator, which has no table of brackets."))
        elif mask.names_id(layer.by) or len({group for _, group in layer.table}) > _MOST_GROUPS:
            layers.append(Layer(label, note="Not shown: its groups are so fine that they could be persons."))
        else:
            layers.append(Layer(label, _grid(layer), sketches=_sketches(layer)))
    return layers


def _grid(schedule: Schedule) -> Grid:
    """A row for each group and each run of years with the same brackets."""
    keys = _keys(schedule)
    rows = []
    # Within a run of consecutive years, the year less the position is constant.
    runs = groupby(enumerate(keys), lambda item: (item[1][1], item[1][0] - item[0], _words(schedule.table[item[1]])))
    for (group, _, words), run in runs:
        years = [year for _, (year, _) in run]
        rows.append((*group, str(years[0]) if len(years) == 1 else f"{years[0]}\N{EN DASH}{years[-1]}", words))
    header = (*schedule.by, "Years", "Marginal rate, from nominal income")
    return Grid(header, rows, labels=len(header))


def _words(brackets: Brackets) -> str:
    steps = (
        f"{rate * 100:.6g}% from {lower:,.10g}" + (f" plus {lump:,.10g}" if lump else "")
        for lower, rate, lump in zip(brackets.lower, brackets.rate, brackets.lump_sum, strict=True)
    )
    return " \N{MIDDLE DOT} ".join(step.replace(" ", "\N{NO-BREAK SPACE}") for step in steps)


def _sketches(schedule: Schedule) -> list[Sketch]:
    """Flat rates over the years; any other schedule over income, for a few years of its first groups."""
    groups: dict[str, dict[int, Brackets]] = {}
    for year, group in _keys(schedule):
        groups.setdefault(group_label(dict(zip(schedule.by, group, strict=True))), {})[year] = schedule.table[
            year, group
        ]
    if all(len(brackets.lower) == 1 for brackets in schedule.table.values()):
        rates = {
            group: [(year, brackets.rate[0]) for year, brackets in years.items()] for group, years in groups.items()
        }
        shown = dict(list(rates.items())[:_DRAWN_FLAT_RATES])
        title = f"{len(shown)} of its {len(rates)} groups" if len(shown) < len(rates) else ""
        return [Sketch.of(title, "Year", shown, years=True)]
    top = 1.3 * max(brackets.lower[-1] for brackets in schedule.table.values())
    return [
        Sketch.of(group, "Nominal income", {str(year): _corners(years[year], top) for year in _spread(list(years))})
        for group, years in list(groups.items())[:_DRAWN_GROUPS]
    ]


def _spread(years: Sequence[int]) -> list[int]:
    """The first, the last and some between."""
    return sorted({years[round(place)] for place in np.linspace(0, len(years) - 1, _DRAWN_YEARS)})


def _corners(brackets: Brackets, top: float) -> list[tuple[float, float]]:
    lower = np.maximum(brackets.lower, 0)
    stretches = zip(lower, [*lower[1:], top], brackets.rate, strict=True)
    corners = [(income, rate) for start, end, rate in stretches for income in (start, end)]
    return [(0, 0), (lower[0], 0), *corners] if lower[0] else corners


def _keys(schedule: Schedule) -> list[tuple[int, Group]]:
    """By group, with numbers in their order, and then by year."""
    return sorted(schedule.table, key=lambda key: ([(len(code), code) for code in key[1]], key[0]))
