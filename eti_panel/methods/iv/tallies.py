"""Binned means and counts for the diagnostics, taken during pass two."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eti_panel.engine.keys import starts
from eti_panel.engine.levels import Key, sums_by
from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.iv.implications import Tail
from eti_panel.methods.iv.sample import Block, Weight
from eti_panel.methods.iv.terms import numbers
from eti_panel.panel.columns import RATE

Count: TypeAlias = Callable[[Block, Floats], Mapping[tuple[Any, ...], Any]]
"""From a block and its variables net of the fixed effects to labelled things that add up."""
BINS = 21
"""Each is a quarter of a standard deviation wide. The middle one holds the mean, and the outer two are open."""
_ENOUGH = 10_000
RATES = range(-50, 101)
"""The marginal rates, in percent, that transitions tell apart."""


class Tally(Protocol):
    @property
    def columns(self) -> Key: ...

    def on(self, frame: pl.DataFrame) -> Count: ...


@dataclass(frozen=True)
class Binned:
    persons: Floats
    sums: Floats
    """The weight, then each weighted series, with shape (1 + series, bins)."""
    largest: Floats
    """At least the weight that any one person has in the bin."""

    @classmethod
    def of(cls, block: Block, bins: Ints, size: int, series: list[Floats], yearly: bool = False) -> "Binned":
        """A person has at most one row in each `yearly` bin."""
        sums = np.array(
            [np.bincount(bins, own, size) for own in [block.weights, *(block.weights * s for s in series)]], float
        )
        largest = np.zeros(size)
        np.maximum.at(largest, bins, block.weights if yearly else block.own_person_weight)
        persons = np.bincount(bins, minlength=size) if yearly else _rows_and_persons(block, bins, size)[1]
        return cls(persons.astype(float), sums, largest)

    def __add__(self, other: "Binned") -> "Binned":
        return Binned(self.persons + other.persons, self.sums + other.sums, np.maximum(self.largest, other.largest))


@dataclass(frozen=True)
class Support:
    """The people on each side of some variables' means. For a dummy, those who have it and those who do not."""

    means: Mapping[int, float]
    persons: Ints
    """With shape (variables, 2). Counting stops at a number that no disclosure rule exceeds."""

    def count(self, block: Block) -> None:
        for counts, (variable, mean) in zip(self.persons, self.means.items(), strict=True):
            if counts.min() < _ENOUGH:
                above = block.values[variable] > mean
                counts += [np.count_nonzero(np.bincount(block.person[side])) for side in (above, ~above)]

    def __add__(self, other: "Support") -> "Support":
        return Support(self.means, self.persons + other.persons)

    def least(self) -> dict[int, int]:
        return dict(zip(self.means, self.persons.min(axis=1).tolist(), strict=True))


def _rows_and_persons(block: Block, bins: NDArray[np.integer], size: int) -> tuple[Ints, Ints]:
    """In each bin. A person's rows are few and adjacent, so nothing is sorted."""
    key = bins.astype(np.min_scalar_type(2 * size))
    repeated = np.zeros(len(key), np.bool_)
    for distance, same in enumerate(block.same_person, start=1):
        repeated[distance:] |= (key[distance:] == key[:-distance]) & same
    firsts, repeats = np.bincount(2 * key + repeated, minlength=2 * size).reshape(size, 2).T
    return firsts + repeats, firsts


def _standard_bins(values: Floats, mean: float, deviation: float) -> Ints:
    bins = values - mean
    bins /= deviation / 4
    bins += BINS / 2
    return bins.clip(0, BINS - 1, out=bins).astype(np.int64)


@dataclass(frozen=True)
class InstrumentTally:
    """One model's first stage and reduced form, and its instrument by year."""

    model: int
    series: Floats
    """The instrument, the regressor and the outcome, each net of the controls, with shape (3, variables)."""
    deviation: float
    """Of the first of them."""
    instrument: str
    """The column to describe as it is."""
    years: range

    @property
    def columns(self) -> Key:
        return (YEAR, self.instrument)

    def on(self, frame: pl.DataFrame) -> Count:
        year, raw = frame.get_column(YEAR).to_numpy(), numbers(frame, self.instrument)

        def count(block: Block, values: Floats) -> dict[tuple[Any, ...], Binned]:
            net, own = self.series @ values, raw[block.rows]
            yearly = [own, own * own, net[0] * net[0]]
            return {
                ("stages", self.model): Binned.of(block, _standard_bins(net[0], 0, self.deviation), BINS, list(net)),
                ("years", self.model): Binned.of(
                    block, np.subtract(year[block.rows], self.years[0], dtype=np.int64), len(self.years), yearly, True
                ),
            }

        return count


@dataclass(frozen=True)
class SampleTally:
    """Mean reversion and moves between brackets, which no model affects."""

    mean: float
    deviation: float
    """Both of log income."""
    band: int
    """The percentage points of marginal rate that count as one bracket."""
    columns: Key = ("log_income", "dlog_income", RATE, "dlog_ntr", "z_synthetic")

    def on(self, frame: pl.DataFrame) -> Count:
        income, growth, rate, actual, predicted = (numbers(frame, name) for name in self.columns)
        size = len(RATES[:: self.band])

        def bracket(net_of_tax: Floats) -> NDArray[np.int32]:
            # The rate rounds to a whole percent, then falls in its band.
            net_of_tax *= -100
            net_of_tax += 100.5 + 1e-6 - RATES[0]
            return net_of_tax.clip(0, len(RATES) - 1, out=net_of_tax).astype(np.int32) // self.band

        def count(block: Block, _: Floats) -> dict[tuple[Any, ...], Any]:
            own, share = income[block.rows], 1 - rate[block.rows]
            bins = _standard_bins(own, self.mean, self.deviation or 1)
            move = bracket(share * np.exp(predicted[block.rows])) * size + bracket(share * np.exp(actual[block.rows]))
            moves, movers = _rows_and_persons(block, move, size**2)
            return {
                ("reversion",): Binned.of(block, bins, BINS, [own, growth[block.rows]]),
                ("moves",): moves.reshape(size, size),
                ("movers",): movers.reshape(size, size),
            }

        return count


@dataclass(frozen=True)
class TailTally:
    threshold: float
    """Log real income."""
    weight: Weight
    """The sampling weight alone."""

    @property
    def columns(self) -> Key:
        return tuple(dict.fromkeys([PERSON, "log_income", RATE, *self.weight.columns]))

    def on(self, frame: pl.DataFrame) -> Count:
        # The margin keeps an income at the threshold out, whatever its rounding.
        top = frame[list(self.columns)].filter(numbers(frame, "log_income") > self.threshold + 1e-12)
        first, weights = starts(top.get_column(PERSON).to_numpy()), self.weight.weights(top)
        amount = weights * np.exp(numbers(top, "log_income") - self.threshold)
        sums = sums_by(np.cumsum(first) - 1, np.array([weights, amount, amount * numbers(top, RATE)]), int(first.sum()))
        tail = Tail(sums.shape[1], sums.sum(axis=1), sums[:2] @ sums[:2].T)
        # The top is so few rows that the first block brings all of them.
        return lambda block, _: {} if block.rows.start else {("tail", self.threshold): tail}
