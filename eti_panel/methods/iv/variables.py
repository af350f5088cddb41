"""From the columns that a study names to terms and fixed effects on one panel."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from math import prod
from typing import Any

import polars as pl

from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import PERSON, Partition, resolve
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError
from eti_panel.methods.iv.options import factors
from eti_panel.methods.iv.terms import Cubic, Product, Spline, Term
from eti_panel.panel.columns import outcome_stem, spline_names
from eti_panel.panel.knots import spline_knots
from eti_panel.panel.panel import Panel

MOST_LEVELS = 500
MOST_VARIABLES = 1000
MOST_INTERACTED = 50


def base_years(panel: Panel) -> range:
    return range(panel.summary.first_year, panel.summary.last_year + 1)


class Variables:
    """Remembers what took a pass to find, such as knots and the levels of text, for all models on the panel."""

    def __init__(self, panel: Panel, workers: Workers) -> None:
        self.panel, self.workers = panel, workers
        self._knots: dict[Key, tuple[float, ...]] = {("log_income",): panel.knots}
        self._levels: dict[str, tuple[str, ...]] = {}

    def has(self, *names: str) -> bool:
        return {name.lower() for name in names} <= {column.lower() for column in self.panel.parts[0].columns}

    def name(self, name: str) -> str:
        if name.lower() in spline_names(self.panel.options.spline_pieces):
            raise StudyError(f"'{name}' exists in the exported panel alone. Use `income_control` for the spline.")
        return resolve(name, self.panel.parts[0].columns)

    def keys(self, terms: Iterable[str | Key]) -> tuple[Key, ...]:
        """The levels of each term. The id columns stand for the person."""
        named = (tuple(sorted(map(self.name, term))) for term in factors(terms))
        return tuple(dict.fromkeys((PERSON,) if set(key) == set(self.panel.ids) else key for key in named))

    def number(self, name: str) -> Term:
        if self.name(name) in self.panel.summary.text:
            raise StudyError(f"'{name}' holds text, and an outcome, a regressor or an instrument must be a number.")
        return Product((self.name(name),))

    def outcome(self, name: str) -> Term:
        """The change in the log of an amount, where the panel has it; or else the column as it is."""
        change = f"dlog_{outcome_stem(name)}"
        return self.number(change if self.has(change) else name)

    def levels(self, name: str) -> list[Any]:
        """The values of a column to interact with, in order."""
        counts = self._counts(name, MOST_INTERACTED)
        if not 2 <= len(counts) <= MOST_INTERACTED:
            raise StudyError(f"`interact` needs a column with 2 to {MOST_INTERACTED} values, and '{name}' is not one.")
        return sorted(counts)

    def controls(self, terms: Iterable[str | Key]) -> list[Product]:
        """Text gives a dummy for each level. The commonest comes last, so it drops out as the reference."""
        found = []
        for term in factors(terms):
            columns = tuple(map(self.name, term))
            levels = [self._text(name) if name in self.panel.summary.text else None for name in columns]
            if prod(len(labels) for labels in levels if labels) > MOST_VARIABLES:
                raise StudyError(f"The control {list(term)} makes over {MOST_VARIABLES:,} dummies. Put it in `absorb`.")
            found.append(Product(columns, tuple(levels)))
        return found

    def income_control(self, form: str, column: str) -> list[Term]:
        """`form` is "log", "cubic" or "spline", of a column of log income."""
        column = self.name(column)
        if form == "log":
            return [self.number(column)]
        if form == "cubic":
            return [Cubic((column,), self.panel.summary.mean)]
        return [self.spline("spline" + column.removeprefix("log").removeprefix("_income"), (column,))]

    def spline(self, stem: str, columns: Key) -> Term:
        columns = tuple(map(self.name, columns))
        if columns not in self._knots:
            self._knots |= spline_knots(self.workers, self.panel.parts, [columns], self.panel.options.spline_pieces)
        return Spline(stem, columns, self._knots[columns])

    def complete(self, columns: Iterable[str]) -> tuple[str, ...]:
        """Those that can be null. Models that differ only in the others have the same rows."""
        return tuple(sorted(set(columns) & set(self.panel.summary.incomplete)))

    def _text(self, name: str) -> tuple[str, ...]:
        if name not in self._levels:
            counts = self._counts(name, MOST_LEVELS, as_text=True)
            if len(counts) > MOST_LEVELS:
                raise StudyError(f"The text control '{name}' has over {MOST_LEVELS} levels. Put it in `absorb`.")
            self._levels[name] = tuple(sorted(counts, key=lambda level: (counts[level], level)))
        return self._levels[name]

    def _counts(self, name: str, most: int, as_text: bool = False) -> Counter[Any]:
        """The pairs with each value. Counting stops once there are more than `most` values."""
        counts: Counter[Any] = Counter()
        for found in self.workers.map(partial(_counts, name, most, as_text), self.panel.parts):
            counts.update(found)
            if len(counts) > most:
                break
        return counts


def _counts(name: str, most: int, as_text: bool, part: Partition) -> dict[Any, int]:
    column = part.read([name]).to_series().alias("level").drop_nulls()
    return dict((column.cast(pl.String) if as_text else column).value_counts().head(most + 1).rows())
