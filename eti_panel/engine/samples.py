"""Select rows and count every row that is left out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import Partition
from eti_panel.engine.plans import names
from eti_panel.estimators.arrays import Bools

_PASSES = "__passes: "


@dataclass(frozen=True)
class Flow:
    """The rows that remain after each step, in order. The flows of partitions add up with `+`."""

    steps: tuple[tuple[str, int], ...] = ()

    def then(self, step: str, rows: int) -> "Flow":
        return Flow((*self.steps, (step, int(rows))))

    def __add__(self, other: "Flow") -> "Flow":
        if not self.steps or not other.steps:
            return Flow(self.steps or other.steps)
        return Flow(tuple((step, a + b) for (step, a), (_, b) in zip(self.steps, other.steps, strict=True)))

    def describe(self) -> str:
        """Where the rows ran out, for the error about an empty sample."""
        return next((f"no row is left after the step '{step}'" for step, rows in self.steps if rows == 0), "")


def require(rows: pl.LazyFrame, step: str, passes: pl.Expr) -> pl.LazyFrame:
    """Mark the rows that pass this rule and all before it; a null does not pass. They stay until they are counted."""
    return rows.with_columns((passing(rows) & passes.fill_null(False)).alias(_PASSES + step))


def passing(rows: pl.LazyFrame) -> pl.Expr:
    """Whether a row has passed every rule so far."""
    rules = [name for name in names(rows) if name.startswith(_PASSES)]
    return pl.col(rules[-1]) if rules else pl.lit(True)


def without_rules(rows: pl.LazyFrame, kept: pl.Expr) -> pl.LazyFrame:
    return rows.filter(kept).drop(pl.selectors.starts_with(_PASSES))


def flow_of(marked: pl.DataFrame) -> Flow:
    rules = (column for column in marked if column.name.startswith(_PASSES))
    return Flow(tuple((column.name.removeprefix(_PASSES), int(column.sum())) for column in rules))


class Sieve:
    """`require` for an analysis, which holds its rows as arrays."""

    def __init__(self, step: str, rows: int) -> None:
        self.kept: Bools = np.ones(rows, np.bool_)
        self.flow = Flow().then(step, rows)

    def require(self, step: str, passes: Bools | pl.Series) -> None:
        """Keep the rows that pass; a null does not pass."""
        if isinstance(passes, pl.Series):
            passes = (passes.fill_null(False) if passes.has_nulls() else passes).to_numpy()
        self.kept &= passes
        self.flow = self.flow.then(step, int(np.count_nonzero(self.kept)))

    def require_known(self, column: pl.Series) -> None:
        self.require(f"{column.name} is known", column.is_not_null() if column.has_nulls() else self.kept)

    def apply(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame if self.kept.all() else frame.filter(self.kept).rechunk()


def read_sample(
    part: Partition, columns: Iterable[str], where: str | None, complete: Sequence[str], start: str = "person-years"
) -> tuple[pl.DataFrame, Flow]:
    """The rows that meet `where` and have a value in each `complete` column, with `columns` and `complete` read."""
    frame = part.read([*columns, *complete, *(sql.columns_in(where) if where else ())])
    sieve = Sieve(start, frame.height)
    if where:
        sieve.require(f"where {where}", sql.holds(frame, where))
    for name in dict.fromkeys(complete):
        sieve.require_known(frame.get_column(name))
    return sieve.apply(frame), sieve.flow
