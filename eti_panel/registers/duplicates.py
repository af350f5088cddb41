"""Order a partition by its keys, and apply the `duplicates` policy."""

import numpy as np
import polars as pl

from eti_panel.engine.frames import take
from eti_panel.engine.keys import starts
from eti_panel.engine.matching import numbered
from eti_panel.engine.partitions import YEAR
from eti_panel.engine.widths import widened
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Ints
from eti_panel.hints import quoted
from eti_panel.registers.plan import TablePlan

_ROW = "__row"


def arrange(frame: pl.DataFrame, table: TablePlan) -> tuple[pl.DataFrame, Ints]:
    """One row for each key, with the years of a unit together and ascending; and each row's unit, counted from 0."""
    units = [key for key in table.keys if key != YEAR] or [YEAR]
    unit, firsts = numbered(pl.DataFrame([frame.get_column(name) for name in units]))
    if len(firsts) == frame.height:
        return frame, unit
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
