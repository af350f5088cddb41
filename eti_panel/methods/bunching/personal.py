"""Kinks that differ from person to person, merged into classes whose number does not grow with the register.

Each person is placed by the distance to their own kink. A class only pools what the model needs to know of them: the
mean kink, the mean rates, and the mean of the other thresholds.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize, starts
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.methods.bunching.kinks import Kink
from eti_panel.methods.bunching.tally import BlockTotals, Tally

_REACH, _STEP = 0.7, 0.002
"""Other thresholds are kept within this many log points, and merged within a step."""
_PLACES = np.linspace(-_REACH, _REACH, round(2 * _REACH / _STEP) + 1)
_EACH = 6
"""A class has this many sums for the kink itself, and then for each of `_PLACES`."""
_SUMS = _EACH * (1 + len(_PLACES))


@dataclass(frozen=True)
class PersonalKinks:
    """One value a row, as in `Threshold`."""

    income: Floats
    below: Floats
    above: Floats
    jump: Floats
    others: Floats
    """Shape (4, rows, thresholds): the income, the fall in the log net-of-tax rate, the lump sum, and for a step of a
    gradual rise the range of income that it stands for."""

    def take(self, rows: Ints) -> "PersonalKinks":
        income, below, above, jump = (values[rows] for values in (self.income, self.below, self.above, self.jump))
        return PersonalKinks(income, below, above, jump, self.others[:, rows])

    def classes(self, year: Ints) -> tuple[Ints, list[Kink]]:
        """Each row's class. Until `settled` gives a class its mean kink, a `Kink` of rounded values names it."""
        unit = 10 ** (np.floor(np.log10(self.income)) - 2)
        # A round kink keeps a class to itself, since a heap of round incomes lies right on it.
        is_round = np.abs(self.income / unit - np.round(self.income / unit)) < 1e-9
        keys = {
            "year": year,
            "income": np.where(is_round, self.income.round(6), np.exp(np.round(np.log(self.income) / 0.1) * 0.1)),
            "below": np.round(self.below / 0.2),
            "fall": np.round(np.log((1 - self.below) / (1 - self.above)) / 0.04),
            "jump": np.round(np.sqrt(np.abs(self.jump) / self.income) / 0.005),
            "notch": np.round((self._places() * (self.others[2] > 0)).sum(axis=1) / 0.01),
        }
        codes, levels = factorize(pl.DataFrame({name: values + 0 for name, values in keys.items()}), list(keys))
        return codes, [Kink(year, Threshold(*rest), shift=notch) for year, *rest, notch in levels.rows()]

    def sums(self, labels: Ints, weight: Floats) -> dict[int, BlockTotals]:
        """Those of the rows with each label. They add up over partitions."""
        nets, places = np.log1p(-np.array([self.below, self.above])), self._places()
        of_kink = [np.ones(len(weight)), self.income, self.income**2, *nets, self.jump / self.income]
        row, column = np.nonzero(places)
        place, (_, fall, lump_sum, extent) = places[row, column], self.others[:, row, column]
        sharp, gradual, lump_sum = fall * (extent == 0), fall * (extent > 0), lump_sum / self.income[row]
        size, extent = np.abs(sharp) + np.abs(lump_sum), extent / self.others[0, row, column]
        of_others = [size, size * place, sharp, lump_sum, gradual, gradual * extent]
        slots = np.append(0 * labels, 1 + np.round((place + _REACH) / _STEP).astype(np.int64))
        filled, position = np.unique(np.append(labels, labels[row]) * _SUMS + _EACH * slots, return_inverse=True)
        values = np.hstack([np.array(of_kink) * weight, np.array(of_others) * weight[row]])
        totals = np.array([np.bincount(position, each) for each in values]).T
        firsts = np.flatnonzero(starts(filled // _SUMS))
        pieces = zip(np.split(filled, firsts[1:]), np.split(totals, firsts[1:]), strict=True)
        return {
            int(spots[0] // _SUMS): BlockTotals(1, np.add.outer(spots % _SUMS, np.arange(_EACH)).ravel(), sums.ravel())
            for spots, sums in pieces
        }

    def _places(self) -> Floats:
        """The log distance of the other thresholds, and 0 for those that are absent or far."""
        with np.errstate(divide="ignore", invalid="ignore"):
            places = np.log(self.others[0] / self.income[:, None])
        return np.where((np.abs(places) < _REACH) & self.others[1:3].any(axis=0), places, 0)


def settled(tally: Tally) -> Tally:
    """With each class named by the means of its people."""
    counts: dict[Kink, Floats] = {}
    for name, sums in tally.classes.items():
        kink = _mean(name.year, np.bincount(sums.places, sums.values, _SUMS).reshape(-1, _EACH).astype(float))
        counts[kink] = counts.get(kink, 0) + tally.counts[name]
    if not counts:
        # Nobody is near, which the estimate will say. Until then the group needs a histogram like any other.
        counts[Kink(None, Threshold(1.0, 0.0, 0.5))] = np.zeros((2, len(tally.bin_persons)))
    return replace(tally, counts=counts, classes={})


def _mean(year: int | None, sums: Floats) -> Kink:
    (_, income, square, below, above, jump), steps = sums[0] / sums[0, 0], sums[1:] / sums[0, 0]
    size, place, fall, lump_sum, _, _ = steps[steps[:, 0] > 0].T
    # A gradual rise is traced as steps, at which nobody bunches. Spread each over the incomes that it stands for.
    rising, spread = np.flatnonzero(steps[:, 4]), np.zeros(len(_PLACES) - 1)
    if len(rising):
        extent = np.maximum(steps[rising, 5] / steps[rising, 4], _STEP)[:, None]
        spread = steps[rising, 4] @ np.diff(np.clip(0.5 + (_PLACES - _PLACES[rising, None]) / extent, 0, 1))
    places = np.append(place / size, _PLACES[1:][spread != 0] - _STEP / 2)
    falls, lump_sums = np.append(fall, spread[spread != 0]), np.append(lump_sum, 0 * spread[spread != 0])
    others = np.column_stack([income * np.exp(places), falls, lump_sums * income])
    # Sums differ in their last digits with the partitions, and equal values must stay equal.
    values = (float(f"{value:.11g}") + 0 for value in (income, -np.expm1(below), -np.expm1(above), jump * income))
    return Kink(year, Threshold(*values), tuple(map(tuple, others.tolist())), exact=bool(square / income**2 < 1 + 1e-9))
