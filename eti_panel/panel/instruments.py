"""Differences and instruments for the pairs of one partition."""

from functools import partial
from typing import TypeAlias

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.panel.columns import RATE, income_column, instrument_column, regressor_column
from eti_panel.panel.mid_period import MidPeriod, predictors
from eti_panel.panel.pairs import Design, History, Pairs

Columns: TypeAlias = dict[str, Floats]
Budget: TypeAlias = dict[str | None, Floats]
"""The log net-of-tax rate under None, and log real income of each income effect under its name."""


def differences(history: History, design: Design, pairs: Pairs, mid_period: MidPeriod | None) -> Columns:
    """The panel's own columns, with NaN where a value does not exist."""
    base, end, options = pairs.base, pairs.end, design.options
    year = history.year[base]
    before, after = _Facing(history, design, base, base), _Facing(history, design, end, end)
    rate, start = before.actual()
    log_income = before.log_income()
    columns = {"dlog_income": after.log_income() - log_income}
    columns |= {regressor_column(effect): own - start[effect] for effect, own in after.actual()[1].items()}
    columns |= {"log_income": log_income, RATE: rate}
    # Gruber and Saez (2002): the change in the budget at constant real income.
    columns |= _instruments("synthetic", start, before.in_year(year + options.span))
    for lag in options.lags:
        columns |= _lagged(history, design, base, lag)
    if mid_period:
        columns |= _mid_period(history, design, base, mid_period)
    columns |= _outcomes(history, design, base, end)
    columns |= {f"change_{name}": history.numbers(name)[end] - history.numbers(name)[base] for name in options.changes}
    if options.placebo:
        columns |= _earlier(history, design, base, log_income, start[None])
    return columns


class _Facing:
    """The budget of people with the traits of one set of rows and the amounts of another."""

    def __init__(self, history: History, design: Design, traits: Ints, amounts: Ints) -> None:
        self._design = design
        self._people = history.taxpayers(design.tax, traits, amounts)
        self._year, self._income = history.year[amounts], history.income[amounts]
        nonlabor = design.options.nonlabor_income
        self._nonlabor = history.numbers(nonlabor)[amounts] if nonlabor else 0.0

    def log_income(self) -> Floats:
        return np.log(self._design.prices.real(self._income, self._year))

    def actual(self) -> tuple[Floats, Budget]:
        """The marginal rate too."""
        return self._budget(self._year, self._income, self._nonlabor)

    def in_year(self, year: Ints, real_growth: Floats | None = None) -> Budget:
        """Under another year's law, with all amounts grown by prices, and the income by `real_growth` too."""
        prices = self._design.prices
        inflation = 1.0 if prices.index is None else prices.at(year) / prices.at(self._year)
        income = self._income * inflation
        if real_growth is not None:
            income = income * real_growth
        return self._budget(year, income, self._nonlabor * inflation)[1]

    def _budget(self, year: Ints, income: Floats, nonlabor: Floats | float) -> tuple[Floats, Budget]:
        rate = self._people.rate(year, income)
        budget: Budget = {None: np.log(1 - rate)}
        if effects := self._design.options.income_effects:
            kept = nonlabor - self._people.due(year, income)
            for effect in effects:
                # Thoresen and Vattø, appendix A; Gruber and Saez (2002).
                amount = kept + (rate * income if effect == "virtual" else income)
                # Under a flat tax, virtual income is zero up to rounding.
                budget[effect] = _log(self._design.prices.real(amount, year), amount > 1e-9 * income)
        return rate, budget


def _instruments(source: str, start: Budget, finish: Budget) -> Columns:
    return {instrument_column(source, effect): finish[effect] - own for effect, own in start.items()}


def _lagged(history: History, design: Design, base: Ints, lag: int) -> Columns:
    """Weber (2014): the synthetic change at the income of `lag` years earlier."""
    earlier, usable = history.find(base, -lag)
    usable &= (history.income[earlier] > 0) & history.known(design.tax.money, earlier)
    base = base[usable]
    people, year = _Facing(history, design, base, earlier[usable]), history.year[base]
    columns = _instruments(f"lag{lag}", people.in_year(year), people.in_year(year + design.options.span))
    return _spread(columns | {income_column(lag): people.log_income()}, usable)


def _mid_period(history: History, design: Design, base: Ints, model: MidPeriod) -> Columns:
    middle, usable, values = predictors(history, design, base)
    people, year = _Facing(history, design, base[usable], middle), history.year[base[usable]]
    first, last = np.exp(model.predict(year, values) - values[0])
    columns = _instruments("mid", people.in_year(year, first), people.in_year(year + design.options.span, last))
    return _spread(columns | {"log_income_mid": values[0]}, usable)


def _outcomes(history: History, design: Design, base: Ints, end: Ints) -> Columns:
    def log_real(amounts: Floats, rows: Ints) -> Floats:
        return _log(design.prices.real(amounts[rows], history.year[rows]), amounts[rows] > 0)

    logs = {name: partial(log_real, history.numbers(name)) for name in design.options.outcomes}
    return {f"dlog_{name}": own(end) - own(base) for name, own in logs.items()}


def _earlier(history: History, design: Design, base: Ints, log_income: Floats, log_ntr: Floats) -> Columns:
    earlier, usable = history.find(base, -design.options.span)
    usable &= (history.income[earlier] > 0) & history.known(design.tax.columns, earlier)
    earlier = earlier[usable]
    people = _Facing(history, design, earlier, earlier)
    columns = {
        "dlog_income": log_income[usable] - people.log_income(),
        "dlog_ntr": log_ntr[usable] - people.actual()[1][None],
        **_outcomes(history, design, earlier, base[usable]),
    }
    return _spread({f"{name}_before": own for name, own in columns.items()}, usable)


def _log(values: Floats, positive: Bools) -> Floats:
    return np.log(np.where(positive, values, np.nan))


def _spread(columns: Columns, usable: Bools) -> Columns:
    spread = {name: np.full(len(usable), np.nan) for name in columns}
    for name, values in columns.items():
        spread[name][usable] = values
    return spread
