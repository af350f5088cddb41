"""The variables of a regression, as recipes that fill a block of rows on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Protocol, TypeAlias

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.splines import spline_basis

Fill: TypeAlias = Callable[[slice, Floats], object]
"""Writes the variables of some rows into an array with shape (variables, rows)."""


class Term(Protocol):
    """One or more variables. Models with equal terms share them."""

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def columns(self) -> Sequence[str]: ...

    def on(self, frame: pl.DataFrame) -> Fill: ...


def numbers(frame: pl.DataFrame, name: str) -> Floats:
    return frame.get_column(name).cast(pl.Float64).to_numpy()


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

    def on(self, frame: pl.DataFrame) -> Fill:
        values = [
            numbers(frame, name)
            if levels is None
            else frame[name].cast(pl.String).cast(pl.Enum(levels), strict=False).to_physical().to_numpy()
            for name, levels in zip(self.columns, self.levels, strict=True)
        ]

        def fill(rows: slice, out: Floats) -> None:
            first, *others = (
                own[None, rows] if levels is None else own[rows] == np.arange(len(levels))[:, None]
                for own, levels in zip(values, self.levels, strict=True)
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
        values, knots = difference(frame, self.columns), np.array(self.knots)
        return lambda rows, out: spline_basis(values[rows], knots, out)


def difference(frame: pl.DataFrame, columns: Sequence[str]) -> Floats:
    values = numbers(frame, columns[0])
    return values - numbers(frame, columns[1]) if len(columns) > 1 else values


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
