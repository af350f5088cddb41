"""Marginal rates as finite differences of tax due."""

from dataclasses import dataclass

import polars as pl

from eti_panel.estimators.arrays import Floats

CENT = 0.01
DECIMALS = 6
"""Rates are rounded, so that floating-point noise cannot pass for variation in an instrument."""


@dataclass(frozen=True)
class Step:
    absolute: float = CENT
    relative: float | None = None

    def in_plan(self, income: pl.Expr) -> pl.Expr:
        return pl.lit(self.absolute) if self.relative is None else (self.relative * income.abs()).clip(CENT)

    def at(self, income: Floats) -> Floats:
        steps = pl.DataFrame({"income": income}).with_columns(step=self.in_plan(pl.col("income")))
        return steps["step"].to_numpy()
