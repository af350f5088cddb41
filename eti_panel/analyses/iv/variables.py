"""From the columns that a study names to terms and fixed effects on one panel."""

from collections.abc import Iterable, Sequence
from functools import partial
from math import prod

import polars as pl

from eti_panel.engine.partitions import PERSON, Partition, resolve
from eti_panel.engine.workers import Workers
from eti_panel.errors import StudyError
from eti_panel.options.iv import factors
from eti_panel.panel.knots import spline_knots
from eti_panel.panel.levels import Key
from eti_panel.panel.panel import Panel
from eti_panel.reduce.iv.terms import Cubic, Product, Spline, Term

MOST_LEVELS = 500
MOST_VARIABLES = 1000


class Variables:
    """Remembers what took a pass to find, such as knots and the levels of text, for all models on the panel."""

    def __init__(self, panel: Panel, workers: Workers) -> None:
        self.panel, self.workers = panel, workers
        self._knots = {("log_income",): panel.knots} | dict[Key, tuple[float, ...]]()
        self._levels: dict[str, tuple[str, ...]] = {}

    def name(self, name: str) -> str:
        stored = self.panel.parts[0].columns
        if (
            name not in stored
            and name.lower() in self.panel.columns[len(self.panel.columns) - len(self.panel.knots) - 1 :]
        ):
            raise StudyError(f"'{name}' exists in the exported panel alone. Use `income_control` for the spline.")
        return resolve(name, stored)

    def keys(self, terms: Iterable[str | Key]) -> tuple[Key, ...]:
        """The levels of each term. The id columns stand for the person."""
        named = (tuple(sorted(map(self.name, term))) for term in factors(terms))
        return tuple(dict.fromkeys((PERSON,) if set(key) == set(self.panel.ids) else key for key in named))

    def number(self, name: str) -> Term:
        if self.name(name) in self.panel.summary.text:
            raise StudyError(f"'{name}' holds text, and an endogenous regressor or an instrument must be a number.")
        return Product((self.name(name),))

    def controls(self, terms: Iterable[str | Key]) -> list[Term]:
        """A text column alone loses its first level to the constant. In a product it keeps them all."""
        found: list[Term] = []
        for term in factors(terms):
            columns = tuple(map(self.name, term))
            levels = [self._text(name) if name in self.panel.summary.text else None for name in columns]
            if prod(len(own or "1") for own in levels) > MOST_VARIABLES:
                raise StudyError(f"The control {list(term)} makes over {MOST_VARIABLES:,} dummies. Put it in `absorb`.")
            found.append(Product(columns, tuple(own and own[len(term) == 1 :] for own in levels)))
        return found

    def income_control(self, form: str, column: str) -> list[Term]:
        """`form` is "log", "cubic" or "spline", of a column of log income."""
        if form == "log":
            return [Product((column,))]
        if form == "cubic":
            return [Cubic((column,), self.panel.summary.mean)]
        return [self.spline(column.replace("log_income", "spline"), (column,))]

    def spline(self, stem: str, columns: Key) -> Term:
        if columns not in self._knots:
            self._knots |= spline_knots(self.workers, self.panel.parts, [columns], self.panel.options.spline_pieces)
        return Spline(stem, columns, self._knots[columns])

    def complete(self, columns: Iterable[str]) -> tuple[str, ...]:
        """Those that can be null. Models that differ only in the others have the same rows."""
        return tuple(sorted(set(columns) & set(self.panel.summary.incomplete)))

    def _text(self, name: str) -> tuple[str, ...]:
        if name not in self._levels:
            levels: set[str] = set()
            for own in self.workers.map(partial(_levels, name), self.panel.parts):
                levels.update(own)
                if len(levels) > MOST_LEVELS:
                    raise StudyError(
                        f"The control '{name}' is text with over {MOST_LEVELS} levels. Put it in `absorb`."
                    )
            self._levels[name] = tuple(sorted(levels))
        return self._levels[name]


def _levels(name: str, part: Partition) -> Sequence[str]:
    return part.read([name]).to_series().drop_nulls().unique().head(MOST_LEVELS + 1).cast(pl.String).to_list()
