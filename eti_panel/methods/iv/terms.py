"""The variables of a regression, as recipes that fill a block of rows on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol, TypeAlias

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.splines import spline_bounds

Fill: TypeAlias = Callable[[slice, Floats], object]
"""Writes the variables of some rows into an array with shape (variables, rows)."""


class Term(Protocol):
    """One or more variables. Models with equal terms share them."""

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def columns(self) -> Sequence[str]: ...

    def on(self, frame: pl.DataFrame) -> Fill: ...


def log_net_of_tax(frame: pl.DataFrame, rate: str) -> Floats:
    """For the tests alone. A panel that was read can hold any rates, and none of them may cost it the estimate."""
    return np.log(np.fmax(1 - numbers(frame, rate), 0.01))


def picked(terms: Sequence[Term], positions: Sequence[int]) -> list[tuple[Term, str]]:
    """The term and the name of some of the terms' variables."""
    variables = [(term, name) for term in terms for name in term.names]
    return [variables[position] for position in positions]


def numbers(frame: pl.DataFrame, name: str) -> Floats:
    return frame.get_column(name).to_numpy().astype(np.float64, copy=False)


@dataclass(frozen=True)
class Product:
    """The product of columns; often of just one. A text column stands for a dummy for each of its `levels`."""

    columns: tuple[str, ...]
    levels: tuple[tuple[str, ...] | None, ...] = (None,)

    @property
    def names(self) -> list[str]:
        factors = [
            [name] if levels is None else [f"{name} = {level}" for level in levels]
            for name, levels in zip(self.columns, self.levels, strict=True)
        ]
        return [" * ".join(parts) for parts in product(*factors)]

    @property
    def has_dummies(self) -> bool:
        return any(levels is not None for levels in self.levels)

    def on(self, frame: pl.DataFrame) -> Fill:
        if self.levels == (None,):
            column = frame.get_column(self.columns[0]).to_numpy()
            return lambda rows, out: np.copyto(out, column[rows])
        values = [
            numbers(frame, name)
            if levels is None
            else frame[name].cast(pl.String).cast(pl.Enum(levels), strict=False).to_physical().to_numpy()
            for name, levels in zip(self.columns, self.levels, strict=True)
        ]

        def fill(rows: slice, out: Floats) -> None:
            first, *others = (
                factor[None, rows] if levels is None else factor[rows] == np.arange(len(levels))[:, None]
                for factor, levels in zip(values, self.levels, strict=True)
            )
            for other in others:
                first = (first[:, None] * other).reshape(-1, out.shape[1])
            out[:] = first

        return fill


@dataclass(frozen=True)
class Spline:
    """In the first column, less the second if there is one."""

    stem: str
    columns: tuple[str, ...]
    knots: tuple[float, ...]

    @property
    def names(self) -> list[str]:
        return [f"{self.stem}_{piece + 1}" for piece in range(len(self.knots) + 1)]

    def on(self, frame: pl.DataFrame) -> Fill:
        first, *second = (numbers(frame, name) for name in self.columns)
        values, (low, high) = first - second[0] if second else first, spline_bounds(np.array(self.knots))
        return lambda rows, out: values[rows].clip(low, high, out=out)


@dataclass(frozen=True)
class Cubic:
    """Centered, since raw powers of log income are all but collinear."""

    columns: tuple[str]
    center: float

    @property
    def names(self) -> list[str]:
        return [f"{self.columns[0]}{power}" for power in ("", "^2", "^3")]

    def on(self, frame: pl.DataFrame) -> Fill:
        values = numbers(frame, self.columns[0])

        def fill(rows: slice, out: Floats) -> None:
            np.subtract(values[rows], self.center, out=out[0])
            np.multiply(out[0], out[0], out=out[1])
            np.multiply(out[0], out[1], out=out[2])

        return fill


@dataclass(frozen=True)
class Difference:
    """The first column less the second."""

    columns: tuple[str, str]

    @property
    def names(self) -> list[str]:
        return [" - ".join(self.columns)]

    def on(self, frame: pl.DataFrame) -> Fill:
        first, second = (numbers(frame, name) for name in self.columns)
        return lambda rows, out: np.subtract(first[rows], second[rows], out=out[0])


@dataclass(frozen=True)
class LogNetOfTax:
    """Of a column of marginal rates."""

    columns: tuple[str]
    names: tuple[str] = ("log_ntr",)

    def on(self, frame: pl.DataFrame) -> Fill:
        values = log_net_of_tax(frame, self.columns[0])
        return lambda rows, out: np.copyto(out, values[rows])


@dataclass(frozen=True)
class YearSlopes:
    """For each base year, a column of log income in that year and zero in the others.

    It is centered, so that a slope does not act as a year effect in a model that has none.
    """

    income: str
    years: range
    center: float
    with_reference: bool
    """One more year has no slope of its own, since the model has a common one."""

    @property
    def names(self) -> list[str]:
        return [f"{self.income} * {YEAR} = {year}" for year in self.years]

    @property
    def columns(self) -> tuple[str, str]:
        return (self.income, YEAR)

    def on(self, frame: pl.DataFrame) -> Fill:
        # A test must not change the model's sample, so a pair without this income has no slope.
        income = frame.get_column(self.income).fill_null(self.center).to_numpy()
        year, years = frame.get_column(YEAR).to_numpy().astype(np.int16), np.array(self.years, np.int16)[:, None]
        return lambda rows, out: np.multiply(year[rows] == years, income[rows] - self.center, out=out)


@dataclass(frozen=True)
class AtLevel:
    """A term where a column has one value, and zero elsewhere."""

    term: Term
    column: str
    level: Any

    @property
    def names(self) -> Sequence[str]:
        return self.term.names

    @property
    def columns(self) -> list[str]:
        return [*self.term.columns, self.column]

    def on(self, frame: pl.DataFrame) -> Fill:
        everywhere, inside = self.term.on(frame), (frame.get_column(self.column) == self.level).to_numpy()

        def fill(rows: slice, out: Floats) -> None:
            everywhere(rows, out)
            out *= inside[rows]

        return fill
