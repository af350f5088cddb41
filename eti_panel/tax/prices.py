"""The price index."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine.partitions import YEAR, Partition
from eti_panel.engine.plans import checked, looked_up
from eti_panel.engine.quantiles import quantiles
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.options.base import Source
from eti_panel.options.tax import PricesOptions
from eti_panel.registers.register import Register
from eti_panel.tax.price_file import read_index


@dataclass(frozen=True)
class Prices:
    """Without an index, prices are 1 in every year."""

    index: Mapping[int, float] | None = None
    base_year: int = 0
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, options: PricesOptions | None, register: Register, workers: Workers) -> "Prices":
        if options is None:
            return cls()
        if isinstance(options.index, Source):
            index, warnings = read_index(options.index, options)
        else:
            index, warnings = _medians(register, workers), []
        base_year = options.base_year or max((year for year in register.years if year in index), default=0)
        if not options.base_year and 0 < base_year < register.years[-1]:
            warnings.append(
                f"The price index lacks {register.years[-1]}, the register's last year, so real amounts are in the "
                f"prices of {base_year}. Set `base_year` in [prices] to choose."
            )
        return cls(index, base_year or register.years[-1], tuple(warnings))

    def at(self, year: Ints) -> Floats:
        if self.index is None or not len(year):
            return np.ones(len(year))
        table = np.full(max(self.index) + 2, np.nan)
        table[list(self.index)] = list(self.index.values())
        levels = table.take(year, mode="clip")
        if np.isnan(levels.min()):
            raise DataError(f"The price index lacks the year {year[np.isnan(levels)].min()}.")
        return levels

    def with_level(self, rows: pl.LazyFrame, year: pl.Expr, column: str) -> pl.LazyFrame:
        """With the price level of `year` in `column`. Refuses a year that the index lacks, unless it is null."""
        if self.index is None:
            return rows.with_columns(pl.lit(1.0).alias(column))

        def require(frame: pl.DataFrame) -> None:
            if frame.get_column(column).has_nulls():
                self.at(frame.select(year.filter(pl.col(column).is_null()).drop_nulls()).to_series().to_numpy())

        return checked(rows.with_columns(looked_up(year, self.index).alias(column)), require)

    @property
    def base_level(self) -> float:
        if self.index is not None and self.base_year not in self.index:
            raise DataError(f"The price index lacks its base year {self.base_year}. Set `base_year` in [prices].")
        return 1.0 if self.index is None else self.index[self.base_year]

    def real(self, income: Floats, year: Ints) -> Floats:
        """In the prices of the base year."""
        return income if self.index is None else income * self.base_level / self.at(year)


def _medians(register: Register, workers: Workers) -> dict[int, float]:
    medians = quantiles(workers, register.parts, partial(_incomes_by_year, register.income), [0.5])
    for year, (median,) in sorted(medians.items()):
        if median <= 0:
            raise DataError(f"Median income is not positive in {year}, so it cannot serve as the price index.")
    return {year: float(median) for year, (median,) in medians.items()}


def _incomes_by_year(income: str, part: Partition) -> dict[int, Floats]:
    frame = part.read([YEAR, income]).drop_nulls()
    return {year: rows[income].to_numpy() for (year,), rows in frame.partition_by(YEAR, as_dict=True).items()}
