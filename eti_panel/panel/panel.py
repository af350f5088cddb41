"""The panel: one row for each pair of years, in partitions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import sqrt

import polars as pl

from eti_panel.engine.edits import Edit
from eti_panel.engine.partitions import YEAR, Partition, public, scan
from eti_panel.engine.plans import Step
from eti_panel.engine.samples import Flow
from eti_panel.options.panel import PanelOptions
from eti_panel.panel.columns import spline_names
from eti_panel.registers.labels import Glossary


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
        income, year = pairs.get_column("log_income").drop_nulls().to_numpy(), pairs.get_column(YEAR).to_numpy()
        return cls(
            pairs.height,
            float(income.sum()),
            float(income @ income),
            int(year.min(initial=10_000)),
            int(year.max(initial=0)),
            tuple(column.name for column in pairs if column.has_nulls()),
            tuple(name for name, kind in pairs.schema.items() if not kind.is_numeric() and kind != pl.Boolean),
        )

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
    below: tuple[Partition, ...] | None = None
    """The register's base-year columns for the pairs that only the income floor leaves out. None if unknown."""
    leavers: tuple[Partition, ...] = ()
    """For each of `parts`, its people's base years without a positive end-year income, with all columns that need no
    end year. Empty where they are unknown."""
    margins: tuple[str, ...] = ()
    notes: tuple[tuple[str, str], ...] = ()
    """The definitions of columns that the options do not describe."""
    steps: tuple[Step, ...] = ()
    """From a partition of the register to one of the panel, for showing the plan."""
    edits: tuple[Edit, ...] = ()
    """What the user added or filtered afterwards. A panel that is built in its place needs the same."""
    labels: Glossary = field(default_factory=Glossary)

    @property
    def columns(self) -> list[str]:
        """The exported columns."""
        return [*public(self.parts[0].columns), *spline_names(len(self.knots) + 1)]

    def lazy(self) -> pl.LazyFrame:
        return with_spline(scan(self.parts), self.knots)


def with_spline(rows: pl.LazyFrame, knots: Sequence[float]) -> pl.LazyFrame:
    """The pieces add up to `log_income`, and a coefficient on one is the slope there, as with Stata's `mkspline`."""
    pieces = zip(spline_names(len(knots) + 1), pairwise([None, *knots, None]), strict=True)
    return rows.with_columns(
        (pl.col("log_income").clip(low, high) - (low or 0.0) if knots else pl.col("log_income")).alias(name)
        for name, (low, high) in pieces
    )
