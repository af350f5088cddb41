"""The tax layers as tables for the report."""

from dataclasses import dataclass
from itertools import groupby

from eti_panel.estimators.brackets import Brackets
from eti_panel.report.disclosure.masking import Mask
from eti_panel.report.formats import Grid
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

_MOST_GROUPS = 500


@dataclass(frozen=True)
class Layer:
    label: str
    grid: Grid | None = None
    note: str = ""


def schedules(tax: Tax, mask: Mask) -> list[Layer]:
    layers = []
    for layer in tax.layers:
        label = mask(layer.label)
        if not isinstance(layer, Schedule):
            layers.append(Layer(label, note="A calculator, which has no table of brackets."))
        elif mask.names_id(layer.by) or len({group for _, group in layer.table}) > _MOST_GROUPS:
            layers.append(Layer(label, note="Not shown: its groups are so fine that they could be persons."))
        else:
            layers.append(Layer(label, _grid(layer)))
    return layers


def _grid(schedule: Schedule) -> Grid:
    """A row for each group and each run of years with the same brackets."""
    keys = sorted(schedule.table, key=lambda key: ([(len(item), item) for item in key[1]], key[0]))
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
