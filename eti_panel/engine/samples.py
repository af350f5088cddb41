"""Select rows and count every row that is left out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.frames import keep
from eti_panel.engine.partitions import Partition
from eti_panel.estimators.arrays import Bools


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


class Sieve:
    """Applies rules one after another to the rows of a partition, and records the flow."""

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
        return frame if self.kept.all() else keep(frame, self.kept)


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
