"""Columns that the panel makes only when a study names them, such as `region_end` and `income_percentile`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import YEAR, find
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.columns import RATE, RATE_END, made_columns
from eti_panel.panel.design import Design
from eti_panel.panel.years import in_year

_RATES = {"marginal_rate": RATE, "marginal_rate_end": RATE_END}
_PERCENTILE = "income_percentile"
_OTHER_YEAR = re.compile(r"(?P<stem>.+)_(?:end|lag(?P<lag>[1-9][0-9]{0,2}))", re.IGNORECASE)


@dataclass(frozen=True)
class Offer:
    name: str
    column: str
    """Of the register, or one of our rates."""
    offset: int = 0
    ranked: bool = False
    """The value is the column's percentile within the base year, so it waits for all partitions."""

    @property
    def source(self) -> str:
        return in_year(self.column, self.offset)

    @property
    def stored(self) -> str:
        return f"__ranked {self.name}" if self.ranked else self.name

    @property
    def needs_end_year(self) -> bool:
        return self.offset > 0 or self.column == RATE_END

    @property
    def definition(self) -> str:
        year = f"{-self.offset} years before the base year" if self.offset < 0 else "in the base year"
        year = "in the end year" if self.needs_end_year else year
        if self.ranked:
            return f"Percentile (0 to 99) of income {year}, among the pairs of the same base year."
        return f"{'The marginal tax rate' if self.column in _RATES.values() else self.column} {year}."


def stand_in(name: str) -> str | None:
    """The register's column that the panel would make a column of this name from, if it can."""
    match = _OTHER_YEAR.fullmatch(name)
    if name.lower() in (*_RATES, _PERCENTILE) or (match and match["lag"] and match["stem"].lower() == _PERCENTILE):
        return YEAR
    return match["stem"] if match else None


def keeping(options: PanelOptions, named: Iterable[str], margins: Iterable[str] = ()) -> PanelOptions:
    """The options that keep those of an analysis's columns which are made only on request."""
    present = [*options.keep, *made_columns(options, margins)]
    more = {name.lower(): name for name in named if stand_in(name) and not find(name, present)}
    return options.model_copy(update={"keep": (*options.keep, *more.values())}) if more else options


def offers(design: Design) -> list[Offer]:
    """For the names that neither the register nor the panel has otherwise."""
    options = design.options
    present = [*design.columns, *made_columns(options, design.tax.margins)]
    named = [*options.keep, *(name for _, expression in options.columns for name in sql.columns_in(expression))]
    found: dict[str, Offer] = {}
    for name in (name for name in named if not find(name, present) and name.lower() not in found):
        match = _OTHER_YEAR.fullmatch(name)
        offset = 0 if not match else -int(match["lag"]) if match["lag"] else options.span
        if name.lower() in _RATES:
            found[name.lower()] = Offer(name.lower(), _RATES[name.lower()])
        elif stand_in(name) == YEAR and name.lower().startswith(_PERCENTILE):
            found[name.lower()] = Offer(name.lower(), design.income, offset, ranked=True)
        elif match and (column := find(match["stem"], design.columns)):
            found[name.lower()] = Offer(name, column, offset)
    return list(found.values())


def other_years(design: Design) -> Iterator[tuple[str, int]]:
    return ((offer.column, offer.offset) for offer in offers(design) if offer.offset)


def offered_columns(design: Design, paired: bool) -> list[pl.Expr]:
    return [pl.col(offer.source).alias(offer.stored) for offer in offers(design) if paired or not offer.needs_end_year]
