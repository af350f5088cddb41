"""Find the part of a dated table that applies to a row: that of its year and its group."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn, TypeAlias

import polars as pl

from eti_panel.engine.partitions import PERSON
from eti_panel.engine.plans import checked, looked_up, names
from eti_panel.errors import DataError
from eti_panel.hints import quoted
from eti_panel.tax.filing import LAW_YEAR, TAXED

Group: TypeAlias = tuple[str, ...]
_NAMEABLE = 10
"""A message may name a group that this many people share: it is then nobody's own value."""
_WORDS = {"true": "1", "false": "0"}


def spelled(value: object) -> str:
    whole = isinstance(value, bool) or (isinstance(value, float) and value.is_integer())
    return str(int(value)) if whole else str(value)  # type: ignore[call-overload]


def _loose(label: str) -> str:
    return str(int(label)) if label.isdecimal() else _WORDS.get(label.lower(), label)


class _Levels:
    """The values that one `by` column has in the table. A number in the register matches `01` there, and back."""

    def __init__(self, labels: Iterable[str]) -> None:
        self.codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
        alike: dict[str, list[int]] = {}
        for label, code in self.codes.items():
            alike.setdefault(_loose(label), []).append(code)
        self._loose = {label: codes[0] for label, codes in alike.items() if len(codes) == 1 and label.isdecimal()}

    def of(self, value: object) -> int | None:
        return self.codes.get(spelled(value), self._loose.get(_loose(spelled(value))))

    def in_plan(self, column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
        if dtype.is_numeric() or dtype == pl.Boolean:
            numbers: dict[Any, int] = {}
            for label in self.codes:
                with suppress(ValueError):
                    number = float(label) if dtype.is_float() and not label.isalpha() else int(_loose(label))
                    numbers |= {} if (code := self.of(number)) is None else {number: code}
            if not dtype.is_float():
                return looked_up(column.cast(pl.Int64), numbers, pl.Int64)
            return column.replace_strict(numbers, default=None, return_dtype=pl.Int64)
        text = column.cast(pl.String)
        exact = text.replace_strict(self.codes, default=None, return_dtype=pl.Int64)
        if not self._loose:
            return exact
        loose = pl.when(exact.is_null()).then(text).str.to_lowercase().replace(_WORDS).str.replace("^0+([0-9])", "$1")
        return exact.fill_null(loose.replace_strict(self._loose, default=None, return_dtype=pl.Int64))


class Entries:
    """Numbers the years and groups of a table, in their order."""

    def __init__(self, label: str, by: Sequence[str], keys: Iterable[tuple[int, Group]]) -> None:
        keys = list(keys)
        self._label, self._by = label, by
        self._levels = [_Levels(group[position] for _, group in keys) for position in range(len(by))]
        self.years = {year for year, _ in keys}
        self._first_year, self._span = min(self.years), max(self.years) - min(self.years) + 1
        self._entries = {self._key(year, self._group(group) or 0): entry for entry, (year, group) in enumerate(keys)}

    def of(self, year: int, values: Mapping[str, Any], persons: int = 0) -> int:
        """`persons` is how many people are known to share the group."""
        group = self._group([values[name] for name in self._by])
        if year not in self.years:
            raise DataError(f"{self._label} lacks the year {year}.")
        if group is not None and self._key(year, group) in self._entries:
            return self._entries[self._key(year, group)]
        if persons >= _NAMEABLE or any(key // self._span == group for key in self._entries):
            named = ", ".join(f"{name} = {spelled(values[name])}" for name in self._by)
            raise DataError(f"{self._label} lacks the group {named} in {year}.")
        raise DataError(f"{self._label} lacks, in {year}, a group of {quoted(self._by)} that the register has.")

    def unmatched(self, position: int, values: Iterable[object]) -> list[str]:
        """The table's values of one `by` column that none of `values` finds."""
        levels = self._levels[position]
        found = set(map(levels.of, values))
        return [label for label, code in levels.codes.items() if code not in found]

    def with_entry(self, rows: pl.LazyFrame, columns: Mapping[str, str], entry: str) -> pl.LazyFrame:
        """With the number of each row's entry in the column `entry`. Refuses an assessed row that has none."""
        traits, schema = [columns[name.lower()] for name in self._by], rows.collect_schema()
        key = pl.when(pl.col(LAW_YEAR).is_between(min(self.years), max(self.years))).then(LAW_YEAR) - self._first_year
        if traits:
            # The same traits are taxed at several incomes, and matching text is the slow part.
            if (coded := f"{entry} of {', '.join(traits)}") not in names(rows):
                group = pl.lit(0, pl.Int64)
                for levels, trait in zip(self._levels, traits, strict=True):
                    group = group * len(levels.codes) + levels.in_plan(pl.col(trait), schema[trait])
                rows = rows.with_columns((group * self._span).alias(coded))
            key = key + pl.col(coded)
        rows = rows.with_columns(looked_up(key, self._entries, pl.UInt32).alias(entry))
        return checked(rows, partial(self._require, traits, entry))

    def _group(self, values: Sequence[object]) -> int | None:
        group = 0
        for levels, value in zip(self._levels, values, strict=True):
            if (code := levels.of(value)) is None:
                return None
            group = group * len(levels.codes) + code
        return group

    def _key(self, year: int, group: int) -> int:
        return group * self._span + year - self._first_year

    def _require(self, traits: Sequence[str], entry: str, frame: pl.DataFrame) -> None:
        if frame.get_column(entry).has_nulls():
            assessed = frame.filter(pl.col(TAXED).is_not_null())
            if (lacking := assessed.filter(pl.col(entry).is_null())).height:
                self._refuse(traits, lacking.row(0, named=True), assessed)

    def _refuse(self, traits: Sequence[str], row: Mapping[str, Any], frame: pl.DataFrame) -> NoReturn:
        sharing = frame.filter(True, *(pl.col(trait).eq_missing(row[trait]) for trait in traits))
        values = {name: row[trait] for name, trait in zip(self._by, traits, strict=True)}
        self.of(row[LAW_YEAR], values, sharing[PERSON].n_unique() if PERSON in frame else 0)
        raise DataError(f"{self._label} spells {quoted(self._by)} in another way than the register does.")
