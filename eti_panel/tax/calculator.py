"""One layer of tax from a calculator: anything that turns a frame into tax due."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.tax.differences import DECIMALS, Step
from eti_panel.tax.filing import DUE, MARGINAL, Direction, Filing, added, in_one_batch, moved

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
    blanks: Mapping[str, pl.Expr] = field(default_factory=dict, compare=False)
    """For some inputs: the rows in which a null is no gap, such as the age of a child that does not exist."""

    def assess(self, rows: pl.LazyFrame, filing: Filing, entry: str) -> pl.LazyFrame:
        """Add this layer to the totals that the filing asks for. `entry` starts the names of its own columns."""
        totals = [*filing.directions("", ""), *([DUE] if filing.due else ())]
        shares = {total: f"{entry} {total}" for total in totals}
        rows = in_one_batch(rows, filing, shares.values(), partial(self._shares, filing, shares))
        return added(rows, {total: pl.col(share) for total, share in shares.items()})

    def returns(self, filing: Filing, frame: pl.DataFrame) -> pl.DataFrame:
        return filing.returns(frame, self.by, self.money, self.margin)

    def value(self, returns: pl.DataFrame) -> Floats:
        """The tax due; NaN where an input is missing."""
        known = self._known(returns)
        complete = returns if known.all() else returns.filter(known)
        due = np.full(returns.height, np.nan)
        due[known] = np.concatenate([np.zeros(0), *map(self.compute, complete.iter_slices(_BLOCK))])
        if not np.isfinite(due[known]).all():
            raise DataError(f"{self.label} gives a missing or infinite tax for some rows.")
        return due

    def _known(self, returns: pl.DataFrame) -> Bools:
        known = (pl.col(name).is_not_null() | self.blanks.get(name, False) for name in (*self.by, *self.money))
        return returns.select(pl.all_horizontal(known)).to_series().to_numpy()

    def _shares(self, filing: Filing, columns: Mapping[str, str], frame: pl.DataFrame) -> dict[str, Floats]:
        returns = self.returns(filing, frame)
        due, income = self.value(returns), returns.get_column(self.money[0]).to_numpy()
        shares, step = {DUE: due}, np.maximum(self.step.at(income), _FINEST * np.abs(income))
        for total, direction in filing.directions(self.money[0], self.margin).items():
            if not any(name.lower() in direction for name in self.money):
                shares[total] = 0 * due
                continue
            rate = shares[total] = self._slope(returns, due, direction, step)
            if total == MARGINAL:
                self._check(returns, direction, step, due, rate)
            # Just below a notch the next unit crosses it, so take the last unit, as TAXSIM does.
            notch = np.flatnonzero(np.isnan(rate) & ~np.isnan(due))
            rate[notch] = self._slope(returns[notch], due[notch], direction, -step[notch])
        return {column: shares[total] for total, column in columns.items()}

    def _slope(self, returns: pl.DataFrame, due: Floats, direction: Direction, step: Floats) -> Floats:
        """NaN across a notch."""
        rate = np.round((self.value(moved(returns, direction, step)) - due) / step, DECIMALS)
        return np.where(np.abs(rate) < 1, rate, np.nan)

    def _check(self, returns: pl.DataFrame, direction: Direction, step: Floats, due: Floats, rate: Floats) -> None:
        """Refuse answers that are not tax due in the income's own currency unit."""
        label, taxed = self.label, np.flatnonzero(np.abs(due) > 0)
        if len(taxed) < _ENOUGH:
            return
        # A marginal rate is flat between its jumps, and an average rate creeps.
        slight = np.abs(np.nan_to_num(rate)) < 1e-3
        if np.nanmax(np.abs(due)) <= 100 and (slight.all() or np.mean((slight & (rate != 0))[taxed]) > 0.25):
            raise StudyError(f"{label} seems to answer with a rate or a percentage. It must return the tax due.")
        probe = taxed[:: max(len(taxed) // _PROBE, 1)]
        rate, step = rate[probe], step[probe]
        income = np.abs(returns.get_column(self.money[0]).to_numpy()[probe])
        steps, twice = np.append(np.maximum(0.01 * income, step), 100 * step), np.tile(probe, 2)
        wide, near = self._slope(returns[twice], due[twice], direction, steps).reshape(2, -1)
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
                "the marginal rate. For a law that rounds to whole units, set step = 100; or remove the rounding."
            )
