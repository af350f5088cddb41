"""Kinks that differ from person to person, merged into classes whose number does not grow with the register.

Each person is placed by the distance to their own kink. A class only pools what the model needs to know of them: the
mean kink, the mean rates, and the mean of the other thresholds.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.methods.bunching.kinks import Kink
from eti_panel.methods.bunching.tally import BlockTotals, Tally

_REACH, _STEP = 0.7, 0.002
"""Other thresholds are kept within this many log points, and merged within a step."""
_FIRST = 8
"""A class's sums start with this many for the kink itself. Each step for other thresholds then has four."""


@dataclass(frozen=True)
class PersonalKinks:
    """One value a row, as in `Threshold`."""

    income: Floats
    below: Floats
    above: Floats
    jump: Floats
    others: Floats
    """Shape (3, rows, thresholds): the income, the fall in the log net-of-tax rate, and the lump sum."""

    def take(self, rows: Ints) -> "PersonalKinks":
        return PersonalKinks(
            *(values[rows] for values in (self.income, self.below, self.above, self.jump)), self.others[:, rows]
        )

    def classes(self, year: Ints) -> tuple[Ints, list[Kink]]:
        """Each row's class. A class is named by a rounded kink, which `settled` replaces by its mean."""
        unit = 10 ** (np.floor(np.log10(self.income)) - 2)
        # A round kink keeps a class to itself, since a heap of round incomes lies right on it.
        is_round = np.abs(self.income / unit - np.round(self.income / unit)) < 1e-9
        fall, notches = np.log((1 - self.below) / (1 - self.above)), self._places() * (self.others[2] > 0)
        keys = {
            "year": year,
            "income": np.where(is_round, self.income, np.exp(np.round(np.log(self.income) / 0.05) * 0.05)),
            "below": np.round(self.below / 0.1),
            "fall": np.round(fall / 0.02),
            "jump": np.round(np.sqrt(np.abs(self.jump) / self.income) / 0.005),
            "notch": np.round(notches.sum(axis=1) / 0.01),
        }
        codes, levels = factorize(pl.DataFrame(keys), list(keys))
        return codes, [Kink(year, Threshold(*rest), shift=notch, exact=False) for year, *rest, notch in levels.rows()]

    def sums(self, weight: Floats) -> BlockTotals:
        """Those of one class. They add up over partitions."""
        nets = np.log1p(-np.array([self.below, self.above]))
        traits = [np.ones(len(weight)), self.income, self.income**2, *nets, self.jump / self.income]
        places = self._places()
        row, column = np.nonzero(places)
        place, fall, lump_sum = places[row, column], self.others[1, row, column], self.others[2, row, column]
        size = np.abs(fall) + np.abs(lump_sum) / self.income[row]
        spots = _FIRST + 4 * np.round((place + _REACH) / _STEP).astype(np.int64) + np.arange(4)[:, None]
        values = np.array([size, size * place, fall, lump_sum / self.income[row]]) * weight[row]
        return BlockTotals.of(1, np.append(np.arange(len(traits)), spots), np.append(np.array(traits) @ weight, values))

    def _places(self) -> Floats:
        """The log distance of the other thresholds, and 0 for those that are absent or far."""
        with np.errstate(divide="ignore", invalid="ignore"):
            places = np.log(self.others[0] / self.income[:, None])
        return np.where((np.abs(places) < _REACH) & self.others[1:].any(axis=0), places, 0)


def settled(tally: Tally) -> Tally:
    """With each class named by the means of its people."""
    counts: dict[Kink, Floats] = {}
    for name, sums in tally.classes.items():
        kink = _mean(name.year, sums)
        counts[kink] = counts.get(kink, 0) + tally.counts[name]
    if not counts:
        # Nobody is near, which the estimate will say. Until then the group needs a histogram like any other.
        counts[Kink(None, Threshold(1.0, 0.0, 0.5))] = np.zeros((2, len(tally.bin_persons)))
    return replace(tally, counts=counts, classes={})


def _mean(year: int | None, sums: BlockTotals) -> Kink:
    totals = np.bincount(sums.places, sums.values, _FIRST + 4 * (round(2 * _REACH / _STEP) + 1))
    _, income, square, below, above, jump = totals[:6] / totals[0]
    steps = totals[_FIRST:].reshape(-1, 4) / totals[0]
    size, place, fall, lump_sum = steps[steps[:, 0] > 0].T
    others = np.column_stack([income * np.exp(place / size), fall, lump_sum * income])
    # Sums differ in their last digits with the partitions, and equal values must stay equal.
    threshold = Threshold(
        *(float(f"{value:.11g}") + 0 for value in (income, -np.expm1(below), -np.expm1(above), jump * income))
    )
    return Kink(year, threshold, tuple(map(tuple, others.tolist())), exact=bool(square / income**2 - 1 < 1e-9))
