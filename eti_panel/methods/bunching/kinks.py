"""The kink that each year and schedule has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.errors import StudyError
from eti_panel.estimators.brackets import Brackets
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.hints import quoted
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.tax.system import Tax

_NEAR = 1e-9
_SLIGHT = 0.004
"""A smaller step in the log net-of-tax rate bends no histogram."""


@dataclass(frozen=True)
class Kink:
    """One year's threshold under one schedule. Counts without years have the year None."""

    year: int | None
    threshold: Threshold
    others: tuple[tuple[float, float, float], ...] = ()
    """The schedule's other thresholds: each one's income, fall in the log net-of-tax rate, and lump sum."""
    shift: float = 0.0
    """In bins: how far a table's own edges lie above those of the grid."""
    exact: bool = True
    """False for the mean of many people's nearby thresholds."""

    @property
    def neighbors(self) -> tuple[float, float]:
        """The nearest other thresholds below and above, or zero income."""
        incomes = [income for income, fall, lump_sum in self.others if abs(fall) > _SLIGHT or lump_sum]
        here = self.threshold.income
        return max([0.0, *(z for z in incomes if z < here)]), min([np.inf, *(z for z in incomes if z > here)])

    @property
    def brackets(self) -> Brackets:
        here = self.threshold
        lower, falls, lump_sum = np.array(sorted([(0, 0, 0), (here.income, here.log_ratio, here.jump), *self.others])).T
        wedge = np.cumsum(falls) - falls[lower < here.income].sum()
        return Brackets(lower, 1 - (1 - here.below) * np.exp(-wedge), lump_sum)


def required_tax(spec: BunchingOptions, tax: Tax | None) -> Tax:
    if tax is None:
        raise StudyError(f"[[bunching]] '{spec.name}' needs a tax `schedule`, or both `kink` and `rates`.")
    return tax


def no_such_name(spec: BunchingOptions, names: Sequence[str], when: str = "") -> StudyError:
    known = f"Its names are {quoted(names)}." if names else "Name it in a column `name` of the schedule."
    return StudyError(f"[[bunching]] '{spec.name}': {when}the tax has no bracket named '{spec.bracket}'. {known}")


def find_kinks(
    spec: BunchingOptions, tax: Tax | None, cells: pl.DataFrame, incomes: list[float] | None = None
) -> list[Kink]:
    """The kink of each row of `cells`. `incomes` places the kinks when the options do not."""
    years: list[int | None] = cells[YEAR].to_list() if YEAR in cells else [None] * cells.height
    assert not isinstance(spec.kink, str)
    named = [spec.kink.get(year or 0) if isinstance(spec.kink, dict) else spec.kink for year in years]
    places: Sequence[float | None] = incomes or named
    if tax is None or not spec.needs_schedule:
        return [_kink(spec, year, place, None) for year, place in zip(years, places, strict=True)]
    codes, schedules = tax.on(cells).brackets(cells[YEAR].to_numpy())
    keys = list(zip(years, places, codes.tolist(), strict=True))
    kinks = {key: _kink(spec, key[0], key[1], schedules[key[2]]) for key in dict.fromkeys(keys)}
    return [kinks[key] for key in keys]


def _kink(spec: BunchingOptions, year: int | None, income: float | None, schedule: Brackets | None) -> Kink:
    if schedule is None:
        assert income is not None
        return Kink(year, given_threshold(spec, year, income))
    # Layers that add up can leave a threshold at which nothing changes.
    real = (np.abs(np.diff(schedule.rate, prepend=np.inf)) > 1e-12) | (schedule.lump_sum != 0)
    starts: list[float] = schedule.lower[real].tolist()
    if income is None and isinstance(spec.bracket, str):
        if not (income := schedule.names.get(spec.bracket, 0)) > 0:
            names = [name for name, start in schedule.names.items() if start > 0]
            raise no_such_name(spec, names, f"in {year}, above an income of zero, ")
    elif income is None:
        assert isinstance(spec.bracket, int)
        if not -len(starts) <= spec.bracket < len(starts) or starts[spec.bracket] <= 0:
            raise StudyError(
                f"[[bunching]] '{spec.name}': in {year} a schedule has no bracket {spec.bracket} that starts above "
                f"zero. Its brackets are numbered 0 to {len(starts) - 1}, or -{len(starts)} to -1."
            )
        income = starts[spec.bracket]
    under, over = income * (1 - _NEAR), income * (1 + _NEAR)
    falls = -np.diff(np.log1p(-schedule.rate), prepend=0)
    apart = real & (schedule.lower > 0) & ((schedule.lower < under) | (schedule.lower > over))
    others = tuple(map(tuple, np.column_stack([schedule.lower, falls, schedule.lump_sum])[apart].tolist()))
    if spec.rates is not None:
        return Kink(year, given_threshold(spec, year, income), others)
    below, above = schedule.marginal(np.array([under, over])).tolist()
    jump = float(schedule.lump_sum[(schedule.lower > under) & (schedule.lower < over)].sum())
    return Kink(year, Threshold(income, round(below, 12), round(above, 12), jump), others)


def given_threshold(spec: BunchingOptions, year: int | None, income: float) -> Threshold:
    rates = spec.rates.get(year or 0) if isinstance(spec.rates, dict) else spec.rates
    if rates is None:
        raise StudyError(f"[[bunching]] '{spec.name}': `rates` lacks the year {year}.")
    below, above = rates
    return Threshold(income, below, above, (above - below) * income + spec.lump_sum if spec.notch else 0.0)
