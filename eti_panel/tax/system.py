"""The tax system: layers that add up."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.brackets import Brackets
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.calculator import CalculatedRows, Calculator
from eti_panel.tax.layers import read_layer
from eti_panel.tax.schedule import Schedule, ScheduledRows

Layer = TypeVar("Layer")


@dataclass(frozen=True)
class Tax:
    layers: tuple[Schedule | Calculator, ...]

    @classmethod
    def read(cls, options: Sequence[TaxOptions], income: str) -> "Tax":
        """`income` names the register's taxed income."""
        return cls(tuple(read_layer(layer, income) for layer in options))

    @property
    def by(self) -> tuple[str, ...]:
        """The traits that select a person's schedule."""
        return tuple(dict.fromkeys(name for layer in self.layers for name in layer.by))

    @property
    def money(self) -> tuple[str, ...]:
        """The amounts that calculators read, the register's income among them. Empty without a calculator."""
        return tuple(dict.fromkeys(n for layer in self.layers if isinstance(layer, Calculator) for n in layer.money))

    @property
    def columns(self) -> tuple[str, ...]:
        """What a frame needs, without nulls, for `on`."""
        return (*self.by, *self.money)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(text for layer in self.layers if isinstance(layer, Schedule) for text in layer.warnings)

    @property
    def has_brackets(self) -> bool:
        """False with a calculator, whose kinks can only be traced."""
        return all(isinstance(layer, Schedule) for layer in self.layers)

    @property
    def differenced(self) -> bool:
        """Whether some marginal rate is a finite difference, and so NaN across a notch or where it reaches 100%."""
        return any(layer.step is not None for layer in self.layers)

    def brackets(self, year: int, group: Mapping[str, Any]) -> Brackets:
        """The summed schedule of one year, for one value of each `by` column."""
        schedules = _all_of(Schedule, self.layers)
        return _checked(reduce(operator.add, (layer.brackets(year, group) for layer in schedules)), year)

    def on(self, frame: pl.DataFrame, scale: bool = True) -> "Taxpayers":
        """When a row is taxed at another income than its own, a calculator's other amounts grow in proportion, as for
        a synthetic income. With `scale=False` they stay as they are, as along a budget set."""
        rows = [own.on(frame) if isinstance(own, Schedule) else own.on(frame, scale) for own in self.layers]
        return Taxpayers(rows, self.differenced)


@dataclass(frozen=True)
class Taxpayers:
    """The rows of a frame, to be taxed in any year at any nominal income. Arguments have one value a row."""

    layers: Sequence[ScheduledRows | CalculatedRows]
    differenced: bool

    def rate(self, year: Ints, income: Floats) -> Floats:
        """The summed marginal rate on the next unit."""
        rate: Floats = reduce(operator.add, (layer.rate(year, income) for layer in self.layers))
        if (full := rate >= 1 - 1e-12).any():
            if not self.differenced:
                raise _confiscatory(int(year[full].min()))
            rate[full] = np.nan
        return rate

    def due(self, year: Ints, income: Floats) -> Floats:
        due: Floats = reduce(operator.add, (layer.due(year, income) for layer in self.layers))
        return due

    def brackets(self, year: Ints) -> tuple[Ints, list[Brackets]]:
        """Each row's position in a list of the summed schedules in use."""
        found = [layer.brackets(year) for layer in _all_of(ScheduledRows, self.layers)]
        frame = pl.DataFrame({"year": year} | {str(i): codes for i, (codes, _) in enumerate(found)})
        codes, levels = factorize(frame, frame.columns)
        return codes, [
            _checked(reduce(operator.add, (own[i] for i, (_, own) in zip(level, found, strict=True))), in_year)
            for in_year, *level in levels.rows()
        ]


def _all_of(kind: type[Layer], layers: Sequence[object]) -> list[Layer]:
    scheduled = [layer for layer in layers if isinstance(layer, kind)]
    if len(scheduled) < len(layers):
        raise StudyError("This needs the tax's brackets, and a calculator has none. Use a `schedule`.")
    return scheduled


def _checked(brackets: Brackets, year: int) -> Brackets:
    if np.any(brackets.rate >= 1 - 1e-12):
        raise _confiscatory(year)
    return brackets


def _confiscatory(year: int) -> DataError:
    return DataError(f"The tax layers add up to a marginal rate of 100% or more in {year}.")
