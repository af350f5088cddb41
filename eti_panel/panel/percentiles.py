"""Exact weighted percentiles of each year's income: a histogram finds the bin, and a second pass opens it."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.levels import Totals, locate
from eti_panel.engine.partitions import YEAR, Partition
from eti_panel.engine.workers import Workers
from eti_panel.registers.register import Register

_BIN_BITS = 44
"""Positive floats sort as their bits do. Without the last 44, a bin is about 0.3% wide."""


def yearly_percentiles(
    register: Register, where: str | None, percentiles: Sequence[float], workers: Workers
) -> list[Mapping[int, float]]:
    """For each percentile and year, the least income with that share of the weight at or below it.

    The people counted are those with a positive income who meet `where`.
    """
    population = partial(_population, register.income, register.weight, where)
    histogram = _table(workers.total(partial(_histogram, population), register.parts, "Percentiles"), "bin")
    upto = pl.col("weight").cum_sum().over(YEAR)
    histogram = histogram.with_columns(before=upto - pl.col("weight"), all=pl.col("weight").sum().over(YEAR))
    reached = [pl.col("before") + pl.col("weight") >= pl.col("all") * own / 100 * (1 - 1e-12) for own in percentiles]
    bins = pl.concat(histogram.filter(own).unique(YEAR, keep="first") for own in reached).unique([YEAR, "bin"])
    opened = _table(workers.total(partial(_opened, population, bins[YEAR, "bin"]), register.parts), "income")
    opened = opened.with_columns(pl.col("weight").cum_sum().over(YEAR, "bin"))
    opened = opened.join(bins.drop("weight"), on=[YEAR, "bin"])
    return [dict(opened.filter(own).group_by(YEAR).agg(pl.col("income").min()).rows()) for own in reached]


def _table(totals: Totals, order: str) -> pl.DataFrame:
    return totals.levels.with_columns(weight=totals.sums[0]).sort(YEAR, order)


def _population(income: str, weight: str | None, where: str | None, part: Partition) -> pl.DataFrame:
    frame = part.read([YEAR, income, *([weight] if weight else ()), *(sql.columns_in(where) if where else ())])
    if where:
        frame = frame.filter(sql.holds(frame, where))
    frame = frame.select(YEAR, income=income, weight=weight or pl.lit(1.0))
    frame = frame.filter(pl.col("income") > 0, pl.col("weight") > 0)
    return frame.with_columns(bin=frame["income"].to_numpy().view(np.int64) >> _BIN_BITS)


def _histogram(population: "partial[pl.DataFrame]", part: Partition) -> Totals:
    frame = population(part)
    return Totals.of(frame, (YEAR, "bin"), frame["weight"].to_numpy()[None])


def _opened(population: "partial[pl.DataFrame]", bins: pl.DataFrame, part: Partition) -> Totals:
    frame = population(part)
    frame = frame.filter(locate(bins, frame) >= 0)
    return Totals.of(frame, (YEAR, "bin", "income"), frame["weight"].to_numpy()[None])
