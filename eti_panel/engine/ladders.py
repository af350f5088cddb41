"""Find, in a plan, how many of its own ascending thresholds each row has reached."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from eti_panel.estimators.arrays import Floats


class Ladders:
    """One list of thresholds for each code, such as the brackets of each year and region, in one padded table."""

    def __init__(self, thresholds: Sequence[Floats]) -> None:
        self._depth = max(map(len, thresholds)).bit_length()
        self._thresholds = self.table(thresholds, padding=np.inf)

    def climb(self, rows: pl.LazyFrame, code: pl.Expr, value: pl.Expr, rung: str) -> pl.LazyFrame:
        """Adds the column `rung`, which indexes every `table`: a binary search of all rows at once."""
        rows = rows.with_columns((code * 2**self._depth).alias(rung))
        for level in reversed(range(self._depth)):
            reached = value >= pl.lit(self._thresholds[2**level :]).gather(rung)
            rows = rows.with_columns(pl.col(rung) + (reached.cast(pl.UInt32) * 2**level if level else reached))
        return rows

    def table(self, values: Iterable[Floats], padding: float = 0) -> pl.Series:
        """For each rung: the value that goes with the last threshold reached, or `padding` under the first."""
        rungs = 2**self._depth
        padded = [np.concatenate([[padding], row, np.full(rungs - 1 - len(row), padding)]) for row in values]
        return pl.Series(np.concatenate(padded))
