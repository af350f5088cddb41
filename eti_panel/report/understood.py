"""What was understood of the inputs, for a user to hold against what they know. It is safe to release."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.report.formats import BLANK, Grid, cell

_FEWEST_NEIGHBORS = 5
_DIGITS = 3


@dataclass(frozen=True)
class Spread:
    """How people are spread over one layer of the tax."""

    caption: str
    columns: Sequence[str]
    counts: Mapping[int, Sequence[int]]
    """By year: the people in each column."""
    note: str


@dataclass(frozen=True)
class Understood:
    income: str
    missing: Mapping[int, int] = field(default_factory=dict)
    not_positive: Mapping[int, int] = field(default_factory=dict)
    medians: Mapping[int, float | None] = field(default_factory=dict)
    """From `safe_median`."""
    index: Mapping[int, float] = field(default_factory=dict)
    spreads: Sequence[Spread] = ()
    share: float = 1.0
    """Of the people, behind `medians` and `spreads`."""


def safe_median(values: Floats, rules: DisclosureOptions) -> float | None:
    """The mean of the values in the middle, rounded. None if they are too few, or one of them dominates."""
    neighbors = max(rules.min_cell, _FEWEST_NEIGHBORS)
    if len(values) < neighbors:
        return None
    skipped = (len(values) - neighbors) // 2
    middle = np.sort(values)[skipped : len(values) - skipped]
    if rules.dominance and np.abs(middle).max() > rules.dominance * np.abs(middle).sum():
        return None
    return float(f"{middle.mean():.{_DIGITS}g}")


def tables(found: Understood, years: Sequence[Mapping[str, Any]], min_cell: int) -> Iterator[tuple[str, Grid]]:
    """`years` is the released linkage account. A year whose count it hides shows nothing of its people here."""
    persons = {row["year"]: row["persons"] for row in years}
    if not any(persons.values()):
        return
    drawn = f" From a random {100 * found.share:.2g}% of the people." * (found.share < 1)
    rows = []
    for year, count in persons.items():
        missing, not_positive = found.missing.get(year, 0), found.not_positive.get(year, 0)
        shares = _shares([missing, not_positive, count - missing - not_positive], min_cell, 0) if count else [BLANK] * 2
        figures = [found.medians.get(year) if count else None, *[found.index.get(year)] * bool(found.index)]
        rows.append([str(year), cell(count), *shares[:2], *(_plain(figure) for figure in figures)])
    header = ["Year", "Persons", "Missing", "Zero or less", "Median", *["Price index"] * bool(found.index)]
    note = "The median is of the known incomes: the rounded mean of those in the middle, without weights."
    yield f"Income ('{found.income}') by year", Grid(header, rows, notes=[note + drawn])
    for spread in found.spreads:
        rows = [
            [str(year), *(_shares(counts, min_cell, None) if persons.get(year) else [BLANK] * len(counts))]
            for year, counts in sorted(spread.counts.items())
        ]
        yield spread.caption, Grid(["Year", *spread.columns], rows, notes=[spread.note + drawn])


def _plain(figure: float | None) -> str:
    return BLANK if figure is None else f"{figure:,.0f}" if abs(figure) >= 1e4 else f"{figure:,.5g}"


def _shares(counts: Sequence[int], min_cell: int, public: int | None) -> list[str]:
    """Blank for a small count, and for as many more as keep it from following from the rest.

    An empty bracket is small too, since it shows where incomes end. A count equal to `public` is not.
    """
    hidden = {place for place, count in enumerate(counts) if min_cell > 1 and count < min_cell and count != public}
    # Among many people the last digit stands for `min_cell` or more, so the other shares give nothing away.
    digits, is_exact = int(sum(counts) >= 1000 * min_cell), sum(counts) < 100 * min_cell
    for place in sorted(range(len(counts)), key=counts.__getitem__) if is_exact else ():
        if hidden and sum(counts[other] for other in hidden) < min_cell and counts[place] != public:
            hidden.add(place)
    return [BLANK if place in hidden else f"{count / sum(counts):.{digits}%}" for place, count in enumerate(counts)]
