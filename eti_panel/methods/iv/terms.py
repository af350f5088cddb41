"""The variables of a regression, as recipes that fill a block of rows on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Protocol, TypeAlias

import numpy as np
import polars as pl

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
        return any(own is not None for own in self.levels)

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
