"""Differences and instruments for the pairs of one partition."""

from typing import TypeAlias

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.panel.columns import RATE, income_column, instrument_column, regressor_column
from eti_panel.panel.history import History
from eti_panel.panel.mid_period import MidPeriod, predictors
from eti_panel.panel.pairs import Design, Pairs

Columns: TypeAlias = dict[str, Floats]
Budget: TypeAlias = dict[str | None, Floats]
"""The log net-of-tax rate under None, and log real income of each income effect under its name."""


def differences(design: Design, pairs: Pairs, mid_period: MidPeriod | None) -> Columns:
    """The panel's own columns, with NaN where a value does not exist."""
    base, end, options = pairs.base, pairs.end, design.options
    before, after = _Facing(design, base, base), _Facing(design, end, end)
    rate, start = before.actual()
    log_income = before.log_income()
    columns = {"dlog_income": after.log_income() - log_income}
    columns |= {regressor_column(effect): own - start[effect] for effect, own in after.actual()[1].items()}
    columns |= {"log_income": log_income, RATE: rate}
    # Gruber and Saez (2002): the change in the budget at constant real income.
    columns |= _instruments("synthetic", start, before.in_year(end.year))
    for lag in options.lags:
        columns |= _lagged(design, base, lag)
    if mid_period:
        columns |= _mid_period(design, base, mid_period)
    columns |= _outcomes(design, base, end)
    columns |= {f"change_{name}": end.numbers(name) - base.numbers(name) for name in options.changes}
    if options.placebo:
        columns |= _earlier(design, base, log_income, start[None])
    return columns


class _Facing:
    """The budget of people with the traits of one set of rows and the amounts of another."""

    def __init__(self, design: Design, traits: History, amounts: History) -> None:
        self._design = design
        self._people = traits.taxpayers(design.tax, amounts)
        self._year, self._income = amounts.year, amounts.income
        nonlabor = design.options.nonlabor_income
        self._nonlabor = amounts.numbers(nonlabor) if nonlabor else 0.0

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


def _lagged(design: Design, base: History, lag: int) -> Columns:
    """Weber (2014): the synthetic change at the income of `lag` years earlier."""
    earlier, usable = base.find_earning(-lag, design.tax.money)
    base = base.where(usable)
    people = _Facing(design, base, earlier)
    columns = _instruments(f"lag{lag}", people.in_year(base.year), people.in_year(base.year + design.options.span))
    return _spread(columns | {income_column(lag): people.log_income()}, usable)


def _mid_period(design: Design, base: History, model: MidPeriod) -> Columns:
    middle, usable, values = predictors(design, base)
    base = base.where(usable)
    people, year = _Facing(design, base, middle), base.year
    first, last = np.exp(model.predict(year, values) - values[0])
    columns = _instruments("mid", people.in_year(year, first), people.in_year(year + design.options.span, last))
    return _spread(columns | {"log_income_mid": values[0]}, usable)


def _outcomes(design: Design, base: History, end: History) -> Columns:
    def log_real(rows: History, name: str) -> Floats:
        amounts = rows.numbers(name)
        return _log(design.prices.real(amounts, rows.year), amounts > 0)

    return {f"dlog_{name}": log_real(end, name) - log_real(base, name) for name in design.options.outcomes}


def _earlier(design: Design, base: History, log_income: Floats, log_ntr: Floats) -> Columns:
    earlier, usable = base.find_earning(-design.options.span, design.tax.columns)
    people = _Facing(design, earlier, earlier)
    columns = {
        "dlog_income": log_income[usable] - people.log_income(),
        "dlog_ntr": log_ntr[usable] - people.actual()[1][None],
        **_outcomes(design, earlier, base.where(usable)),
    }
    return _spread({f"{name}_before": own for name, own in columns.items()}, usable)


def _log(values: Floats, positive: Bools) -> Floats:
    return np.log(np.where(positive, values, np.nan))


def _spread(columns: Columns, usable: Bools) -> Columns:
    spread = {name: np.full(len(usable), np.nan) for name in columns}
    for name, values in columns.items():
        spread[name][usable] = values
    return spread
