"""One layer of tax from a calculator: anything that turns a frame into tax due."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR, resolve
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.tax.differences import Step, slope

_BLOCK = 2**16
_PROBE = 200
_ENOUGH = 20
"""With fewer rows, an odd pattern of answers may be chance."""
_FINEST = 1e-9
"""Over a smaller share of income, rounding in double precision shows in a rate's six decimals."""


@dataclass(frozen=True)
class Calculator:
    label: str
    compute: Callable[[pl.DataFrame], Floats]
    """From `year`, `by` and `money` to the tax due of each row, in order."""
    by: tuple[str, ...]
    money: tuple[str, ...]
    """Float64 amounts. The first is the register's income."""
    margin: str
    step: Step

    def on(self, frame: pl.DataFrame, scale: bool) -> "CalculatedRows":
        columns = [frame.get_column(resolve(name, frame.columns)).alias(name) for name in (*self.by, *self.money)]
        for column in columns:
            if column.has_nulls():
                raise DataError(f"{self.label} cannot tax rows with a missing '{column.name}'.")
            if column.name in self.money and not column.dtype.is_numeric():
                raise DataError(f"{self.label} needs amounts in '{column.name}', which holds {column.dtype}.")
        inputs = pl.DataFrame([column.cast(pl.Float64) if column.name in self.money else column for column in columns])
        return CalculatedRows(self, inputs, scale)


@dataclass(frozen=True)
class CalculatedRows:
    calculator: Calculator
    inputs: pl.DataFrame
    scale: bool

    def due(self, year: Ints, income: Floats) -> Floats:
        return self._compute(self._at(year, income))

    def rate(self, year: Ints, income: Floats) -> Floats:
        rows, step = self._at(year, income), np.maximum(self.calculator.step.at(income), _FINEST * np.abs(income))
        due = self._compute(rows)
        rate = slope(due, self._compute(self._more(rows, step)), step)
        self._check(rows, step, due, rate)
        # Just below a notch the next unit crosses it, so take the last unit, as TAXSIM does.
        notch = np.flatnonzero(np.isnan(rate))
        rate[notch] = slope(due[notch], self._compute(self._more(rows[notch], -step[notch])), -step[notch])
        return rate

    def _at(self, year: Ints, income: Floats) -> pl.DataFrame:
        rows, money = self.inputs.with_columns(pl.Series(YEAR, year)), self.calculator.money
        if self.scale:
            own = rows.get_column(money[0]).to_numpy()
            factor = np.divide(income, own, out=np.ones(len(own)), where=own != 0)
            rows = rows.with_columns(rows.get_column(name) * pl.Series(factor) for name in money)
        rows = self._more(rows, income - rows.get_column(money[0]).to_numpy())
        return rows.with_columns(pl.Series(money[0], income))

    def _more(self, rows: pl.DataFrame, extra: Floats) -> pl.DataFrame:
        names = {self.calculator.money[0], self.calculator.margin}
        return rows.with_columns(rows.get_column(name) + pl.Series(extra) for name in names)

    def _compute(self, rows: pl.DataFrame) -> Floats:
        due = np.concatenate([np.zeros(0), *map(self.calculator.compute, rows.iter_slices(_BLOCK))])
        if not np.isfinite(due).all():
            raise DataError(f"{self.calculator.label} gives a missing or infinite tax for some rows.")
        return due

    def _check(self, rows: pl.DataFrame, step: Floats, due: Floats, rate: Floats) -> None:
        """Refuse answers that are not tax due in the income's own currency unit."""
        label, taxed = self.calculator.label, np.flatnonzero(due != 0)
        if len(taxed) < _ENOUGH:
            return
        # A marginal rate is flat between its jumps, and an average rate creeps.
        slight = np.abs(np.nan_to_num(rate)) < 1e-3
        if np.abs(due).max() <= 100 and (slight.all() or np.mean((slight & (rate != 0))[taxed]) > 0.25):
            raise StudyError(f"{label} seems to answer with a rate or a percentage. It must return the tax due.")
        probe = taxed[:: max(len(taxed) // _PROBE, 1)]
        rate, step = rate[probe], step[probe]
        income = np.abs(rows.get_column(self.calculator.money[0]).to_numpy()[probe])
        steps, twice = np.append(np.maximum(0.01 * income, step), 100 * step), np.tile(probe, 2)
        wide, near = slope(due[twice], self._compute(self._more(rows[twice], steps)), steps).reshape(2, -1)
        if np.isnan(wide).mean() > 0.5:
            raise StudyError(
                f"{label} gives marginal rates of 100% or more for most rows. It must return the tax due in the "
                "income's own unit: are its rates in percent?"
            )
        sloped = np.abs(wide) > 0.01
        # No law changes most people's rate within a thousandth of their income.
        erratic = (np.abs(rate - near) > 1e-3) & (100 * step < 1e-3 * income)
        if sloped.sum() >= _ENOUGH and np.mean(((np.nan_to_num(rate) == 0) | erratic)[sloped]) > 0.5:
            raise StudyError(
                f"{label} seems to round the tax or to compute it in single precision, so a small step does not show "
                "the marginal rate. Remove the rounding, or set a wider `step` or `relative_step`."
            )
