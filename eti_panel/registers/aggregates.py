"""`[[aggregate]]`: totals over groups, such as households, whose members lie in different partitions."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.exchange import Parcel, Slice, received
from eti_panel.engine.partitions import YEAR, Partition, Store, resolve
from eti_panel.engine.plans import collect, names
from eti_panel.engine.workers import Workers
from eti_panel.errors import DataError
from eti_panel.options.register import AggregateOptions
from eti_panel.registers.ids import BUCKETS, buckets
from eti_panel.registers.routing import ASKER, addressed

_OF_MEMBERS = {"sum": ["sum"], "mean": ["sum", "count"], "min": ["min"], "max": ["max"]}
_OF_PARTITIONS = {"sum": "sum({sum})", "mean": "sum({sum}) / sum({count})", "min": "min({min})", "max": "max({max})"}


def group_totals(
    name: str,
    options: AggregateOptions,
    parts: Sequence[Partition],
    ranges: Sequence[tuple[int, int]],
    workers: Workers,
    store: Store,
) -> list[Parcel]:
    """Each group's totals, addressed to the partitions that hold its members. One task adds up one range of buckets."""
    keys = group_key(options, parts[0].columns)
    shares = list(workers.map(partial(_shares, options, keys, store, name), list(enumerate(parts)), "Adding up groups"))
    jobs = [(low, [share.slice(low, high) for share in shares]) for low, high in ranges]
    totals = list(workers.map(partial(_totals, options, keys, len(parts), store, name), jobs))
    store.discard(share.part for share in shares)
    return totals


def group_key(options: AggregateOptions, columns: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*(resolve(name, columns) for name in options.over), YEAR]))


def with_totals(rows: pl.LazyFrame, options: AggregateOptions, totals: Sequence[Slice]) -> pl.LazyFrame:
    """Null for a row without a group."""
    return rows.join(received(totals).lazy(), group_key(options, names(rows)), "left", maintain_order="left")


def _shares(options: AggregateOptions, keys: list[str], store: Store, name: str, job: tuple[int, Partition]) -> Parcel:
    number, part = job
    rows, values, shares = part.lazy(), [], []
    for position, (column, function, expression) in enumerate(options.statistics()):
        value = sql.computed(expression, rows.collect_schema())
        if not (dtype := rows.select(value).collect_schema().dtypes()[0]).is_numeric() and dtype != pl.Boolean:
            raise DataError(f"[[aggregate]] needs numbers for '{column}', but `{expression}` is {dtype}.")
        values.append(value.cast(pl.Float64).alias(f"__value_{position}"))
        shares += [f"{part}(__value_{position}) AS __{part}_{position}" for part in _OF_MEMBERS[function]]
    members = collect(rows.select(*keys, *values).drop_nulls(keys))
    table = sql.query("group_shares", {"members": members}, group=sql.listed(keys), shares=", ".join(shares))
    table = table.with_columns(pl.lit(number, pl.UInt16).alias(ASKER))
    return Parcel.sent(store, f"{name}-shares-{number}", table, buckets(table.select(_hashable(table, keys))), BUCKETS)


def _totals(
    options: AggregateOptions, keys: list[str], partitions: int, store: Store, name: str, job: tuple[int, list[Slice]]
) -> Parcel:
    low, slices = job
    shares = received(slices)
    totals = [
        _OF_PARTITIONS[function].format(**{part: f"__{part}_{position}" for part in _OF_MEMBERS[function]})
        + f" AS {sql.identifier(column)}"
        for position, (column, function, _) in enumerate(options.statistics())
    ]
    totals += [f"sum(__members)::BIGINT AS {sql.identifier(options.count)}"] if options.count else []
    table = sql.query("group_totals", {"shares": shares}, group=sql.listed(keys), totals=", ".join(totals))
    asked = shares.select(*keys, ASKER).join(table.cast({key: shares.schema[key] for key in keys}), keys)
    return addressed(store, f"{name}-totals-{low}", asked, partitions)


def _hashable(table: pl.DataFrame, keys: Sequence[str]) -> list[pl.Expr]:
    def hashable(key: str) -> pl.Expr:
        # -0.0 equals 0.0, but is spelled otherwise.
        value = pl.col(key).replace(0.0, 0.0) if table.schema[key].is_float() else pl.col(key)
        return value if table.schema[key] in (pl.Int64, pl.String) else value.cast(pl.String)

    return [hashable(key) for key in keys]
