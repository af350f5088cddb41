"""Differences and instruments for the pairs of one partition."""

import numpy as np
import polars as pl

from eti_panel.engine.partitions import PERSON
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.panel.pairs import Design, History
from eti_panel.tax.system import Taxpayers


def differences(history: History, design: Design, base: Ints, end: Ints) -> dict[str, Floats]:
    """The panel's own columns, with NaN where a value does not exist."""
    prices, span = design.prices, design.options.span
    year, income = history.year[base], history.income[base]
    before, after = _taxpayers(history, design, base, base), _taxpayers(history, design, end, end)
    log_income = np.log(prices.real(income, year))
    log_ntr = _log_ntr(before, year, income)
    grown = income * prices.at(year + span) / prices.at(year)
    columns = {
        "dlog_income": np.log(prices.real(history.income[end], year + span)) - log_income,
        "dlog_ntr": _log_ntr(after, year + span, history.income[end]) - log_ntr,
        "log_income": log_income,
        # Gruber and Saez (2002): the change in the net-of-tax rate at constant real income.
        "z_synthetic": _log_ntr(before, year + span, grown) - log_ntr,
    }
    for lag in design.options.lags:
        columns[f"z_lag{lag}"], columns[f"log_income_lag{lag}"] = _lagged(history, design, base, lag)
    return columns


def _lagged(history: History, design: Design, base: Ints, lag: int) -> tuple[Floats, Floats]:
    """Weber (2014): the synthetic change in the net-of-tax rate at the income of `lag` years earlier."""
    earlier, usable = history.find(base, -lag)
    usable &= history.income[earlier] > 0
    for name in design.tax.money:
        usable &= history.column(name).is_not_null().to_numpy()[earlier]
    prices, span = design.prices, design.options.span
    year, income = history.year[base[usable]], history.income[earlier[usable]]
    people = _taxpayers(history, design, base[usable], earlier[usable])
    level = prices.at(year - lag)
    later = _log_ntr(people, year + span, income * prices.at(year + span) / level)
    instrument, log_income = np.full((2, len(base)), np.nan)
    instrument[usable] = later - _log_ntr(people, year, income * prices.at(year) / level)
    log_income[usable] = np.log(prices.real(income, year - lag))
    return instrument, log_income


def _taxpayers(history: History, design: Design, traits: Ints, amounts: Ints) -> Taxpayers:
    """People with the traits of one set of rows and the money inputs of another."""
    columns = [history.column(name).gather(traits) for name in (PERSON, *design.tax.by)]
    return design.tax.on(pl.DataFrame(columns + [history.column(name).gather(amounts) for name in design.tax.money]))


def _log_ntr(people: Taxpayers, year: Ints, income: Floats) -> Floats:
    return np.log(1 - people.rate(year, income))
