"""The tax layers as tables and sketches for the report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from eti_panel.report.disclosure.masking import Mask
from eti_panel.report.formats import Grid
from eti_panel.report.reported import group_label
from eti_panel.report.sketches import Sketch
from eti_panel.tax.schedule import Key, Schedule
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
            layers.append(Layer(label, _grid(layer), " ".join(_notes(layer, mask)), _sketches(layer)))
    return layers


def _notes(schedule: Schedule, mask: Mask) -> Iterator[str]:
    if base := schedule.base:
        yield f"It taxes `{mask(base.expression)}`, and its rates apply to one more unit of that base."
        if base.divisor:
            yield f"The base is split into `{mask(base.divisor)}` equal shares, and the thresholds apply to one share."
        if base.parameters:
            yield "The base also reads a table of parameters, which is not shown."
    groups, drawn = (
        len({group for _, group in schedule.table}),
        _DRAWN_FLAT_RATES if _is_flat(schedule) else _DRAWN_GROUPS,
    )
    if groups > drawn:
        yield f"The drawing shows the first {drawn} of its {groups} groups."
    if any(brackets.lump_sum.any() for brackets in schedule.table.values()):
        yield "Its lump sums are in the table alone."


def _taxed(schedule: Schedule) -> str:
    return "income" if schedule.base is None else "base per share" if schedule.base.divisor else "base"


def _keys(schedule: Schedule) -> list[Key]:
    """By group, with numbers in their order, and then by year."""
    return sorted(schedule.table, key=lambda key: ([(len(code), code) for code in key[1]], key[0]))


def _grid(schedule: Schedule) -> Grid:
    """A row for each group and each run of years with the same brackets."""
    rows = []
    # Within a run of consecutive years, the year less the position is constant.
    marked = [(key[1], key[0] - place, _words(schedule, key), key[0]) for place, key in enumerate(_keys(schedule))]
    for (group, _, words), run in groupby(marked, lambda row: row[:3]):
        years = [year for *_, year in run]
        rows.append((*group, str(years[0]) if len(years) == 1 else f"{years[0]}\N{EN DASH}{years[-1]}", words))
    header = (*schedule.by, "Years", f"Marginal rate, from nominal {_taxed(schedule)}")
    return Grid(header, rows, labels=len(header))


def _words(schedule: Schedule, key: Key) -> str:
    brackets, steps = schedule.table[key], []
    ends = schedule.rates_at_end.get(key, brackets.rate)
    for lower, rate, end, lump in zip(brackets.lower, brackets.rate, ends, brackets.lump_sum, strict=True):
        words = f"{rate * 100:.6g}% from {lower:,.10g}" + (f" plus {lump:,.10g}" if lump else "")
        words += f", {'rising' if end > rate else 'falling'} evenly to {end * 100:.6g}%" if end != rate else ""
        words += "".join(f" ({name})" for name, start in brackets.names.items() if start == lower)
        steps.append(words.replace(" ", "\N{NO-BREAK SPACE}"))
    return " \N{MIDDLE DOT} ".join(steps)


def _is_flat(schedule: Schedule) -> bool:
    return all(brackets.lower[-1] <= 0 for brackets in schedule.table.values())


def _sketches(schedule: Schedule) -> list[Sketch]:
    """Flat rates over the years; any other schedule over its base, for a few years."""
    groups = {
        group_label(dict(zip(schedule.by, group, strict=True))): list(keys)
        for group, keys in groupby(_keys(schedule), lambda key: key[1])
    }
    if _is_flat(schedule):
        shown = list(groups.items())[:_DRAWN_FLAT_RATES]
        rates = {group: [(key[0], schedule.table[key].rate[-1]) for key in keys] for group, keys in shown}
        return [Sketch.of("", "Year", rates, years=True)]
    top, sketches = 1.3 * max(brackets.lower[-1] for brackets in schedule.table.values()), []
    for group, keys in list(groups.items())[:_DRAWN_GROUPS]:
        spread = [keys[round(place)] for place in np.linspace(0, len(keys) - 1, _DRAWN_YEARS)]
        lines = {str(key[0]): _corners(schedule, key, top) for key in spread}
        sketches.append(Sketch.of(group, f"Nominal {_taxed(schedule)}", lines))
    return sketches


def _corners(schedule: Schedule, key: Key, top: float) -> list[tuple[float, float]]:
    """Of the rate from 0 to `top`. A bracket that starts below 0 is cut there."""
    brackets = schedule.table[key]
    corners = [(0.0, 0.0), (brackets.lower[0], 0.0)] if brackets.lower[0] > 0 else []
    ends = schedule.rates_at_end.get(key, brackets.rate)
    for start, stop, rate, end in zip(brackets.lower, [*brackets.lower[1:], top], brackets.rate, ends, strict=True):
        if stop > 0:
            first = rate if start >= 0 or end == rate else float(np.interp(0, [start, stop], [rate, end]))
            corners += [(max(start, 0), first), (stop, end)]
    return corners
