"""The person-years of one partition, with look-up by calendar year."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import polars as pl

from eti_panel.engine.partitions import PERSON, YEAR, resolve
from eti_panel.engine.widths import widened
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.tax.system import Tax, Taxpayers


class History:
    """Some of a partition's rows, in their order. A column is copied when it is first asked for."""

    def __init__(self, frame: pl.DataFrame, income: str, chosen: Bools | None = None) -> None:
        self._frame, self._income, self._chosen = frame, income, chosen
        self._mask = None if chosen is None else pl.Series(chosen)
        self._columns: dict[str, pl.Series] = {}
        self._wide: dict[str, pl.Series] = {}
        self.rows = frame.height if chosen is None else int(np.count_nonzero(chosen))

    @property
    def year(self) -> Ints:
        return self.column(YEAR).to_numpy()

    @property
    def income(self) -> Floats:
        return self.column(self._income).to_numpy()

    def column(self, name: str) -> pl.Series:
        if name not in self._wide:
            self._wide[name] = widened(self._narrow(name))
        return self._wide[name]

    def select_narrow(self, names: Iterable[str] | None = None) -> pl.DataFrame:
        return pl.DataFrame([self._narrow(name) for name in (self._frame.columns if names is None else names)])

    def numbers(self, name: str) -> Floats:
        """With NaN for null."""
        return self.column(name).cast(pl.Float64).to_numpy()

    def known(self, names: Iterable[str]) -> Bools:
        known = np.ones(self.rows, np.bool_)
        for column in map(self._narrow, names):
            if column.has_nulls():
                known &= column.is_not_null().to_numpy()
        return known

    def where(self, kept: Bools) -> "History":
        if kept.all():
            return self
        if self._chosen is None:
            chosen = kept.copy()
        else:
            chosen = self._chosen.copy()
            chosen[self._places.take(np.flatnonzero(~kept))] = False
        return History(self._frame, self._income, chosen)

    def find(self, years_later: int) -> tuple["History", Bools]:
        """The same people's rows in an earlier or later year, and which of these rows have one."""
        # Years have four digits, so no offset of fewer than 1,000 years reaches another person.
        key = np.left_shift(self._frame.get_column(PERSON).to_numpy(), 14, dtype=np.int64)
        key += self._frame.get_column(YEAR).to_numpy()
        wanted = key + years_later
        exists, found = np.zeros((2, len(key)), np.bool_)
        # A row lies as far away as its year does, or nearer where years are missing.
        for distance in range(1, abs(years_later) + 1):
            here, there = (slice(None, -distance), slice(distance, None))[:: 1 if years_later > 0 else -1]
            matches = wanted[here] == key[there]
            if self._chosen is not None:
                matches &= self._chosen[here]
            exists[here] |= matches
            found[there] |= matches
        return History(self._frame, self._income, found), exists if self._chosen is None else exists.take(self._places)

    def find_earning(self, years_later: int, complete: Iterable[str]) -> tuple["History", Bools]:
        """Like `find`, among the rows with a positive income and a value in each `complete` column."""
        other, exists = self.find(years_later)
        usable = (other.income > 0) & other.known(complete)
        exists[np.flatnonzero(exists)] = usable
        return other.where(usable), exists

    def taxpayers(self, tax: Tax, amounts: "History") -> Taxpayers:
        """People with these rows' traits and the money inputs of as many other rows."""
        # A schedule only codes its groups, while a calculator may compute with them.
        columns = {name: (self._narrow if tax.has_brackets else self.column)(name) for name in (PERSON, *tax.by)}
        return tax.on(pl.DataFrame(columns | {name: amounts.column(name) for name in tax.money}))

    def _narrow(self, name: str) -> pl.Series:
        if name not in self._columns:
            whole = self._frame.get_column(resolve(name, self._frame.columns)).alias(name)
            self._columns[name] = whole if self._mask is None else whole.filter(self._mask).rechunk()
        return self._columns[name]

    @cached_property
    def _places(self) -> Ints:
        assert self._chosen is not None
        return np.flatnonzero(self._chosen)
