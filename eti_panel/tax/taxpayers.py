"""The tax on the rows of a frame, as arrays: for the analyses that work outside a plan."""

import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Protocol

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize
from eti_panel.engine.partitions import PERSON, resolve
from eti_panel.engine.plans import collect
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.brackets import Brackets, BracketTable
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.filing import DUE, LAW_YEAR, MARGINAL, TAXED, Filing
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.tracing import traced

FULL = 1 - 1e-12


def confiscatory(year: object, layers: Sequence[Schedule | Calculator] = (), margin: str | None = None) -> DataError:
    bases = [f"`{layer.base.expression}`" for layer in layers if isinstance(layer, Schedule) and layer.base]
    return DataError(
        f"The tax layers add up to a marginal rate of 100% or more in {year}"
        + (f", on the margin '{margin}'." if margin else ".")
        + (f" A layer's rate counts as often as its base rises with income: check {', '.join(bases)}." if bases else "")
    )


class Law(Protocol):
    @property
    def layers(self) -> tuple[Schedule | Calculator, ...]: ...
    @property
    def columns(self) -> tuple[str, ...]: ...
    @property
    def money(self) -> tuple[str, ...]: ...
    @property
    def required(self) -> tuple[str, ...]: ...
    @property
    def has_brackets(self) -> bool: ...
    def assess(self, rows: pl.LazyFrame, year: pl.Expr, income: pl.Expr, filing: Filing) -> pl.LazyFrame: ...


def check_types(tax: Law, schema: Mapping[str, pl.DataType]) -> None:
    for name in tax.money:
        if not (dtype := schema[resolve(name, list(schema))]).is_numeric() and dtype != pl.Null:
            raise DataError(f"The tax needs amounts in '{name}', which holds {dtype}.")


class Taxpayers:
    """Rows to be taxed in any year at any nominal income. Arguments have one value a row.

    A result is NaN where a base is missing, and a rate by finite difference is NaN across a notch.
    """

    def __init__(self, tax: Law, frame: pl.DataFrame, scale: bool) -> None:
        self._tax, self._scale = tax, scale
        self._columns = {name.lower(): resolve(name, frame.columns) for name in tax.columns}
        self._inputs = [frame.get_column(name) for name in {*self._columns.values(), *({PERSON} & set(frame.columns))}]
        check_types(tax, frame.schema)
        for layer in (layer for layer in tax.layers if isinstance(layer, Calculator)):
            for name in {*layer.by, *layer.money} & set(tax.required):
                if frame.get_column(self._columns[name.lower()]).has_nulls():
                    raise DataError(f"{layer.label} cannot tax rows with a missing '{name}'.")

    def rate(self, year: Ints, income: Floats) -> Floats:
        """The summed marginal rate on the next unit."""
        return self._assessed(year, income, Filing(self._columns, self._scale), MARGINAL)

    def due(self, year: Ints, income: Floats) -> Floats:
        return self._assessed(year, income, Filing(self._columns, self._scale, rate=False, due=True), DUE)

    def assessable(self, year: Ints, income: Floats) -> Bools:
        """False where a column that is not `required` is missing, and the tax cannot do without it."""
        if not any(column.has_nulls() for column in self._inputs):
            return np.ones(len(year), np.bool_)
        return ~np.isnan(self.due(year, income))

    def brackets(self, year: Ints) -> tuple[Ints, Sequence[Brackets]]:
        """Each row's position in a list of the brackets that rows face along their own income, over all layers."""
        if not self._tax.has_brackets:
            return self.bracket_table(year)
        schedules = [layer for layer in self._tax.layers if isinstance(layer, Schedule)]
        rows, entries = self._frame(year, np.zeros(len(year))).lazy(), [f"__layer {n}" for n in range(len(schedules))]
        for layer, entry in zip(schedules, entries, strict=True):
            rows = layer.entries.with_entry(rows, self._columns, entry)
        codes, levels = factorize(collect(rows.select(LAW_YEAR, *entries)), [LAW_YEAR, *entries])
        summed: list[Brackets] = []
        for law_year, *level in levels.rows():
            layers = (layer.listed[entry] for layer, entry in zip(schedules, level, strict=True))
            summed.append(reduce(operator.add, layers))
            if np.any(summed[-1].rate >= FULL):
                raise confiscatory(law_year)
        return codes, summed

    def bracket_table(self, year: Ints) -> tuple[Ints, BracketTable]:
        """The same as padded arrays. Where everyone has other brackets, a row takes up to 2 kB: ask in blocks."""
        if self._tax.has_brackets:
            codes, summed = self.brackets(year)
            return codes, BracketTable.of(summed)
        frame = self._frame(year, np.zeros(len(year)))
        codes, table = traced(self._tax.layers, frame, Filing(self._columns, self._scale))
        # A calculator may well withdraw a benefit one for one; a table that adds up to that is a mistake.
        by_tables = all(isinstance(layer, Schedule) for layer in self._tax.layers)
        if by_tables and (full := (table.rate >= FULL).sum(axis=1) > 0).any():
            raise confiscatory(year[full[codes]].min(), self._tax.layers)
        return codes, table

    def _frame(self, year: Ints, income: Floats) -> pl.DataFrame:
        given = [pl.Series(LAW_YEAR, year, pl.Int64), pl.Series(TAXED, income, pl.Float64, nan_to_null=True)]
        return pl.DataFrame([*given, *self._inputs])

    def _assessed(self, year: Ints, income: Floats, filing: Filing, total: str) -> Floats:
        rows = self._tax.assess(self._frame(year, income).lazy(), pl.col(LAW_YEAR), pl.col(TAXED), filing)
        return collect(rows.select(total)).to_series().to_numpy(writable=True)
