"""What a schedule taxes, where that is not simply the register's income."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Floats
from eti_panel.tax.blanks import unhandled
from eti_panel.tax.differences import CENT, DECIMALS, Step
from eti_panel.tax.filing import Direction, Filing, in_one_batch, moved
from eti_panel.tax.parameters import Parameters

BASE, DIVISOR = "__base", "__divisor"
_FINEST = 1e-8
"""Over a smaller share of the amounts, rounding in double precision shows in a slope's six decimals."""
_JUMP = 50
"""A base that moves by so many times the step has jumped."""


def gain_column(rate: str) -> str:
    """Holds what the base gains on the margin of the rate in the column `rate`."""
    return f"{BASE} {rate}"


@dataclass(frozen=True)
class Base:
    expression: str
    divisor: str | None
    by: tuple[str, ...]
    money: tuple[str, ...]
    """The first is the register's income."""
    margin: str
    parameters: Parameters | None = None

    @property
    def label(self) -> str:
        return f"The base `{self.expression}`"

    def reads(self, direction: Direction) -> bool:
        return any(name.lower() in direction for name in sql.columns_in(self.expression))

    def with_base(self, rows: pl.LazyFrame, filing: Filing, step: Step | None) -> pl.LazyFrame:
        """With `BASE`, `DIVISOR` and each rate's `gain_column`: over the `step`, or without one for each unit."""
        outputs = [BASE, DIVISOR, *map(gain_column, filing.directions(self.money[0], self.margin))]
        return in_one_batch(rows, filing, outputs, partial(self._measure, filing, step))

    def returns(self, filing: Filing, frame: pl.DataFrame) -> pl.DataFrame:
        returns = filing.returns(frame, self.by, self.money, self.margin)
        if self.parameters is None:
            return returns
        returns, needed = self.parameters.beside(returns), unhandled(self.expression) | unhandled(self.divisor or "1")
        for name in (name for name in self.parameters.values.columns if name.lower() in needed):
            if years := returns.get_column(YEAR).filter(returns.get_column(name).is_null()).unique().sort().to_list():
                raise DataError(
                    f"The table of parameters has a blank '{name}' in {years[0]}. Fill it in, or say in the "
                    f"base what a blank means, as in coalesce({name}, 0)."
                )
        return returns

    def value(self, returns: pl.DataFrame) -> Floats:
        """NaN where it is missing."""
        return _numbers(returns, self.expression, self.label)

    def shares(self, returns: pl.DataFrame) -> Floats:
        if self.divisor is None:
            return np.ones(returns.height)
        shares = _numbers(returns, self.divisor, f"The divisor `{self.divisor}`")
        if (shares <= 0).any():
            raise DataError(f"The divisor `{self.divisor}` is zero or negative for some rows.")
        return shares

    def _measure(self, filing: Filing, step: Step | None, frame: pl.DataFrame) -> dict[str, Floats]:
        returns = self.returns(filing, frame)
        base, income = self.value(returns), returns.get_column(self.money[0]).to_numpy()
        measured = {BASE: base, DIVISOR: self.shares(returns)}
        extra = step.at(income) if step else np.maximum(CENT, _FINEST * np.fmax(np.abs(income), np.abs(base)))
        for rate, direction in filing.directions(self.money[0], self.margin).items():
            gain = self.value(moved(returns, direction, extra)) - base if self.reads(direction) else 0 * base
            if step is None:
                # Just under a jump in the base the next unit crosses it, so take the last unit.
                if len(jump := np.flatnonzero(np.abs(gain) > _JUMP * extra)):
                    gain[jump] = base[jump] - self.value(moved(returns[jump], direction, -extra[jump]))
                gain = (gain / extra).round(DECIMALS)
            measured[gain_column(rate)] = gain
        return measured


def _numbers(returns: pl.DataFrame, expression: str, label: str) -> Floats:
    values = sql.evaluate(returns, expression)
    if not values.dtype.is_numeric():
        raise StudyError(f"{label} must be a number, but is {values.dtype}.")
    return values.cast(pl.Float64).to_numpy()
