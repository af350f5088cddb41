"""Order a partition by its keys, and apply the `duplicates` policy."""

import numpy as np
import polars as pl

from eti_panel.engine.frames import pick, take
from eti_panel.engine.keys import starts
from eti_panel.engine.matching import numbered
from eti_panel.engine.partitions import YEAR
from eti_panel.engine.widths import widened
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Ints
from eti_panel.hints import quoted
from eti_panel.registers.ids import BUCKETS, buckets
from eti_panel.registers.plan import TablePlan

_ROW = "__row"


def arrange(frame: pl.DataFrame, table: TablePlan) -> tuple[pl.DataFrame, Ints]:
    """One row for each key, with the years of a unit together and ascending; and each row's unit, counted from 0."""
    units = pick(frame, [key for key in table.keys if key != YEAR] or [YEAR])
    unit, firsts = numbered(units)
    if YEAR in table.keys and (order := _by_id(take(units, firsts))) is not None:
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        unit, firsts = place.take(unit), firsts.take(order)
    if len(firsts) == frame.height:
        return take(frame, firsts), np.arange(frame.height)
    key, span = unit, 1
    if YEAR in table.keys:
        years = frame.get_column(YEAR).to_numpy()
        span = int(years.max()) - (low := int(years.min())) + 1
        key = unit * span
        key += years
        key -= low
    if (order := _by_placing(key, len(firsts) * span)) is not None:
        return take(frame, order), unit.take(order)
    order = np.argsort(key, kind="stable")
    first = starts(key.take(order))
    if first.all():
        frame = take(frame, order)
    elif table.options.duplicates == "refuse":
        raise _refusal(table, take(frame, order[~first]))
    elif table.options.duplicates == "sum":
        frame = _sum(take(frame, order), np.cumsum(first), table)
    else:
        frame = take(frame, order[first if table.options.duplicates == "first" else np.roll(first, -1)])
    return frame, unit.take(order[first])


def _by_id(units: pl.DataFrame) -> Ints | None:
    """An order of people that the order of the lines does not change, where their ids allow a quick one.

    The buckets come first, as in the runs, so that the rows move only a little.
    """
    if units.is_empty() or units.width > 1 or not units.dtypes[0].is_integer():
        return None
    ids = widened(units.to_series()).to_numpy()
    if (span := int(ids.max()) - (low := int(ids.min())) + 1) * BUCKETS >= 2**63:
        return None
    return np.argsort(buckets(units) * np.int64(span) + (ids - low), kind="stable")


def _by_placing(key: Ints, size: int) -> Ints | None:
    """The order of distinct keys that fill much of their range. Each goes to its place, at a tenth of a sort's cost."""
    if size > 8 * len(key):
        return None
    places = np.full(size, -1)
    places[key] = np.arange(len(key))
    order = places.compress(places >= 0)
    return order if len(order) == len(key) else None


def _refusal(table: TablePlan, repeated: pl.DataFrame) -> DataError:
    years = repeated.get_column(YEAR).unique().sort()[:5] if YEAR in table.keys else ()
    when = f", among them in {', '.join(map(str, years))}" if len(years) else ""
    return DataError(
        f"{table.label} has duplicate rows for the same {quoted(table.keys)}{when}. "
        'Check the key, or set duplicates = "first", "last" or "sum".'
    )


def _sum(frame: pl.DataFrame, key: Ints, table: TablePlan) -> pl.DataFrame:
    others = [name for name in frame.columns if name not in table.summed]
    groups = pl.DataFrame([*map(widened, frame), pl.Series(_ROW, key)]).group_by(_ROW, maintain_order=True)
    for values in groups.agg(pl.col(name).drop_nulls().n_unique() for name in others).drop(_ROW):
        if (values > 1).any():
            raise DataError(
                f"{table.label}: with duplicates = \"sum\", rows with the same key disagree on '{values.name}'. "
                "If it is an amount to add up, list it under `summed`."
            )
    return groups.agg(
        pl.when(pl.col(name).count() > 0).then(pl.col(name).sum())
        if name in table.summed
        else pl.col(name).drop_nulls().first()
        for name in frame.columns
    ).drop(_ROW)
