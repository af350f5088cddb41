"""Lines of tax rates, placed for the report's template to draw.

They are no files of the release, and a run without analyses should not load Matplotlib for them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from eti_panel.report.words import COLORS


@dataclass(frozen=True)
class Sketch:
    width: ClassVar[int] = 330
    height: ClassVar[int] = 175

    title: str
    x_label: str
    x_ticks: Sequence[tuple[float, str]]
    y_ticks: Sequence[tuple[float, str]]
    lines: Sequence[tuple[str, str, str]]
    """Name, color, and points as SVG has them."""
    named: bool
    """The lines are few enough for a color each."""

    @classmethod
    def of(
        cls, title: str, x_label: str, lines: Mapping[str, Sequence[tuple[float, float]]], years: bool = False
    ) -> "Sketch":
        """Each line is its points. The rate of a year holds from half a year before its tick to half a year after."""
        if years:
            lines = {name: [(x + side, y) for x, y in points for side in (-0.5, 0.5)] for name, points in lines.items()}
        x, y = np.array([point for points in lines.values() for point in points], float).T
        rates = _ticks(min(y.min(), 0), max(y.max(), 0.01), 0.01)

        def across(value: float) -> float:
            return round(float((value - x.min()) / (np.ptp(x) or 1) * cls.width), 1)

        def up(rate: float) -> float:
            return round(float((rates[-1] - rate) / (rates[-1] - rates[0]) * cls.height), 1)

        named = len(lines) <= len(COLORS)
        ticks = [tick for tick in _ticks(x.min(), x.max(), 1) if x.min() <= tick <= x.max()]
        drawn = [
            (name, COLORS[place if named else 0], " ".join(f"{across(value)},{up(rate)}" for value, rate in points))
            for place, (name, points) in enumerate(lines.items())
        ]
        x_ticks = [(across(tick), f"{tick:.0f}" if years else f"{tick:,.0f}") for tick in ticks]
        return cls(title, x_label, x_ticks, [(up(rate), f"{rate:z.0%}") for rate in rates], drawn, named)


def _ticks(low: float, high: float, least: float) -> list[float]:
    """Round numbers, at least `least` apart, that enclose the range."""
    wanted = max((high - low) / 6, least)
    unit = 10 ** math.floor(math.log10(wanted))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= wanted)
    return [step * count for count in range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1)]
