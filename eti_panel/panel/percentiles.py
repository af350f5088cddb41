"""Exact weighted percentiles of each year's income: a histogram finds the bin, and a second pass opens it."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.ladders import Ladders
from eti_panel.engine.partitions import YEAR, Partition
from eti_panel.engine.plans import collect, looked_up
from eti_panel.engine.workers import Workers
from eti_panel.registers.register import Register

_BINS_A_LOG_POINT = 2048


def yearly_percentiles(
    register: Register, where: str | None, percentiles: Sequence[float], workers: Workers
) -> list[Mapping[int, float]]:
    """Of the people with a positive income who meet `where`."""
    return percentiles_of(register.parts, register.income, register.weight, where, percentiles, workers)


def percentiles_of(
    parts: Sequence[Partition],
    income: str,
    weight: str | None,
    where: str | None,
    percentiles: Sequence[float],
    workers: Workers,
) -> list[Mapping[int, float]]:
    """For each percentile and year, the least positive income with that share of the weight at or below it."""

    def weights(keys: list[str], bins: pl.DataFrame | None) -> pl.DataFrame:
        task = partial(_weights, income, weight, where, keys, bins)
        return sql.add_up(workers.map(task, parts, "Percentiles"), keys).sort(keys)

    histogram = weights([YEAR, "bin"], None)
    upto = pl.col("weight").cum_sum().over(YEAR)
    histogram = histogram.with_columns(before=upto - pl.col("weight"), all=pl.col("weight").sum().over(YEAR))
    reached = [pl.col("before") + pl.col("weight") >= pl.col("all") * rank / 100 * (1 - 1e-12) for rank in percentiles]
    bins = pl.concat(histogram.filter(enough).unique(YEAR, keep="first") for enough in reached).unique([YEAR, "bin"])
    opened = weights([YEAR, "bin", "income"], bins[YEAR, "bin"])
    opened = opened.with_columns(pl.col("weight").cum_sum().over(YEAR, "bin")).join(bins.drop("weight"), [YEAR, "bin"])
    return [dict(opened.filter(enough).group_by(YEAR).agg(pl.col("income").min()).rows()) for enough in reached]


def with_percentile(rows: pl.LazyFrame, income: str, cuts: Sequence[Mapping[int, float]], name: str) -> pl.LazyFrame:
    """With how many of its year's `cuts` a positive income lies above."""
    if not cuts[0]:
        return rows.with_columns(pl.lit(None, pl.Int64).alias(name))
    ladders = Ladders([np.nextafter([cut[year] for cut in cuts], np.inf) for year in cuts[0]])
    code = looked_up(pl.col(YEAR), {year: code for code, year in enumerate(cuts[0])}, pl.UInt32)
    rows = ladders.climb(rows, code, pl.when(pl.col(income) > 0).then(income), name)
    ranks = ladders.table([np.arange(1.0, len(cuts) + 1)] * len(cuts[0])).cast(pl.Int64)
    return rows.with_columns(pl.lit(ranks).gather(name).alias(name))


def _weights(
    income: str, weight: str | None, where: str | None, keys: list[str], bins: pl.DataFrame | None, part: Partition
) -> pl.DataFrame:
    rows = part.lazy()
    if where:
        rows = rows.filter(sql.computed(where, rows.collect_schema(), condition=True))
    rows = rows.select(YEAR, income=pl.col(income).cast(pl.Float64), weight=weight or pl.lit(1.0))
    rows = rows.filter(pl.col("income") > 0, pl.col("weight") > 0)
    rows = rows.with_columns(bin=(pl.col("income").log() * _BINS_A_LOG_POINT).floor().cast(pl.Int64))
    incomes = collect(rows if bins is None else rows.join(bins.lazy(), [YEAR, "bin"], "semi"))
    return sql.query("weight_by_income", {"incomes": incomes}, keys=sql.listed(keys))
