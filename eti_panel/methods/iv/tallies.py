"""Binned means and counts for the diagnostics, taken during pass two."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eti_panel.engine.keys import factorize, starts
from eti_panel.engine.levels import Key, sums_by
from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.iv.implications import Tail
from eti_panel.methods.iv.binned import BINS, BinSums, rows_and_persons, standard_bins
from eti_panel.methods.iv.sample import Block, Rows, Weight
from eti_panel.methods.iv.terms import numbers
from eti_panel.panel.columns import RATE

Counted: TypeAlias = Mapping[tuple[Any, ...], Any]
Count: TypeAlias = Callable[[Block, Floats], Counted]
"""From a block and its variables net of the fixed effects to labelled things that add up."""
_ENOUGH = 10_000
RATES = range(-50, 101)
"""The marginal rates, in percent, that transitions tell apart."""


class Tally(Protocol):
    @property
    def columns(self) -> Key: ...

    def on(self, rows: Rows) -> Count: ...


def used_part(series: Floats) -> Floats:
    """Series with shape (series, variables), without the last variables where none of them has a part."""
    return series[:, : np.flatnonzero(series.any(axis=0)).max(initial=0) + 1].copy()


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

    def on(self, rows: Rows) -> Count:
        year, instrument = rows.frame.get_column(YEAR).to_numpy(), numbers(rows.frame, self.instrument)
        series = used_part(self.series)
        stages = BinSums(["instrument", "dlog_ntr", "outcome"], BINS)
        yearly = BinSums(["mean", "square", "net_square"], len(self.years))

        def count(block: Block, values: Floats) -> Counted:
            net, raw = series @ values[: series.shape[1]], instrument[block.rows]
            stages.add(block, standard_bins(net[0], 0, self.deviation), list(net))
            years = np.subtract(year[block.rows], self.years[0], dtype=np.int64)
            yearly.add(block, years, [raw, raw * raw, net[0] * net[0]], yearly=True)
            if not block.last:
                return {}
            return {("stages", self.model): stages.reduced(), ("years", self.model): yearly.reduced()}

        return count


@dataclass(frozen=True)
class ReversionTally:
    """Income growth by base-year income, which no model affects."""

    mean: float
    deviation: float
    """Both of log income."""
    columns: Key = ("log_income", "dlog_income")

    def on(self, rows: Rows) -> Count:
        income, growth = (numbers(rows.frame, name) for name in self.columns)
        sums = BinSums(self.columns, BINS)

        def count(block: Block, _: Floats) -> Counted:
            base = income[block.rows]
            sums.add(block, standard_bins(base, self.mean, self.deviation or 1), [base, growth[block.rows]])
            return {("reversion",): sums.reduced()} if block.last else {}

        return count


@dataclass(frozen=True)
class MovesTally:
    """Moves between brackets, which no model affects."""

    band: int
    """The percentage points of marginal rate that count as one bracket."""
    columns: Key = (RATE, "dlog_ntr", "z_synthetic")

    def on(self, rows: Rows) -> Count:
        rate, actual, predicted = (numbers(rows.frame, name) for name in self.columns)
        size = len(RATES[:: self.band])

        def bracket(net_of_tax: Floats) -> NDArray[np.int32]:
            # The rate rounds to a whole percent, then falls in its band.
            net_of_tax *= -100
            net_of_tax += 100.5 + 1e-6 - RATES[0]
            return net_of_tax.clip(0, len(RATES) - 1, out=net_of_tax).astype(np.int32) // self.band

        def count(block: Block, _: Floats) -> Counted:
            share = 1 - rate[block.rows]
            move = bracket(share * np.exp(predicted[block.rows])) * size + bracket(share * np.exp(actual[block.rows]))
            moves, movers = rows_and_persons(block, move, size**2)
            return {("moves",): moves.reshape(size, size), ("movers",): movers.reshape(size, size)}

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

    def on(self, rows: Rows) -> Count:
        # The margin keeps an income at the threshold out, whatever its rounding.
        top = rows.frame[list(self.columns)].filter(numbers(rows.frame, "log_income") > self.threshold + 1e-12)
        first, weights = starts(top.get_column(PERSON).to_numpy()), self.weight.weights(top)
        amount = weights * np.exp(numbers(top, "log_income") - self.threshold)
        sums = sums_by(np.cumsum(first) - 1, np.array([weights, amount, amount * numbers(top, RATE)]), int(first.sum()))
        tail = Tail(sums.shape[1], sums.sum(axis=1), sums[:2] @ sums[:2].T)
        # The top is so few rows that it needs no blocks.
        return lambda block, _: {("tail", self.threshold): tail} if block.last else {}


@dataclass(frozen=True)
class LevelTally:
    """The pairs and the persons at each level of `interact`."""

    columns: tuple[str]

    def on(self, rows: Rows) -> Count:
        codes, levels = factorize(rows.frame, self.columns)

        def count(block: Block, _: Floats) -> Counted:
            sizes = np.column_stack(rows_and_persons(block, codes[block.rows], levels.height))
            return {("level", *self.columns, value): size for (value,), size in zip(levels.rows(), sizes, strict=True)}

        return count
