"""The panel: one row for each pair of years, in partitions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR, Partition, public, scan
from eti_panel.engine.samples import Flow
from eti_panel.estimators.splines import spline_basis
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.columns import spline_names


@dataclass(frozen=True)
class Summary:
    """What the analyses would otherwise need a pass to learn."""

    rows: int
    total: float
    squares: float
    """Both of `log_income`."""
    first_year: int
    last_year: int
    incomplete: tuple[str, ...]
    """The columns that hold a null."""
    text: tuple[str, ...]
    """The columns that hold neither numbers nor booleans."""

    @classmethod
    def of(cls, pairs: pl.DataFrame) -> "Summary":
        income, year = pairs.get_column("log_income").to_numpy(), pairs.get_column(YEAR).to_numpy()
        return cls(
            pairs.height,
            float(income.sum()),
            float(income @ income),
            int(year.min(initial=10_000)),
            int(year.max(initial=0)),
            tuple(column.name for column in pairs if column.has_nulls()),
            tuple(name for name, kind in pairs.schema.items() if not kind.is_numeric() and kind != pl.Boolean),
        )

    def extended(self, more: pl.DataFrame) -> "Summary":
        """With further columns of numbers."""
        return replace(self, incomplete=(*self.incomplete, *(own.name for own in more if own.has_nulls())))

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            self.rows + other.rows,
            self.total + other.total,
            self.squares + other.squares,
            min(self.first_year, other.first_year),
            max(self.last_year, other.last_year),
            tuple(sorted({*self.incomplete, *other.incomplete})),
            self.text,
        )

    @property
    def mean(self) -> float:
        return self.total / self.rows

    @property
    def deviation(self) -> float:
        return sqrt(max(self.squares / self.rows - self.mean**2, 0))


@dataclass(frozen=True)
class Panel:
    """Each partition holds the exported columns but the spline, and `PERSON`, `SEED` and `RATE`."""

    parts: tuple[Partition, ...]
    options: PanelOptions
    ids: tuple[str, ...]
    income: str
    weight: str | None
    knots: tuple[float, ...]
    """Of the spline in `log_income`. A knot can be one person's income, so none is released."""
    top: float
    """The 99th percentile of `log_income`; not released either."""
    summary: Summary
    flow: Flow
    warnings: tuple[str, ...] = ()
    below: tuple[Partition, ...] = ()
    """The register's base-year columns for the pairs that only the income floor leaves out."""

    @property
    def columns(self) -> list[str]:
        """The exported columns."""
        return [*public(self.parts[0].columns), *spline_names(len(self.knots) + 1)]

    def lazy(self) -> pl.LazyFrame:
        stored = scan(self.parts)
        schema = {**stored.collect_schema(), **dict.fromkeys(spline_names(len(self.knots) + 1), pl.Float64())}
        return stored.map_batches(
            lambda frame: with_spline(frame, self.knots),
            schema=schema,
            streamable=True,
            predicate_pushdown=False,
            projection_pushdown=False,
        )


def with_spline(frame: pl.DataFrame, knots: Sequence[float]) -> pl.DataFrame:
    basis = spline_basis(frame.get_column("log_income").to_numpy(), np.array(knots))
    return frame.hstack([pl.Series(name, row) for name, row in zip(spline_names(len(basis)), basis, strict=True)])
