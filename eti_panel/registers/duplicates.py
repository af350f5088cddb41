"""Order a partition by its keys, and apply the `duplicates` policy."""

import numpy as np
import polars as pl

from eti_panel.engine.keys import ascending
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Ints
from eti_panel.hints import quoted
from eti_panel.registers.ids import buckets
from eti_panel.registers.matching import first_rows
from eti_panel.registers.plan import TablePlan

_ROW = "__row"
_COMPACT_IDS = 2**28


def arrange(frame: pl.DataFrame, table: TablePlan) -> tuple[pl.DataFrame, Ints]:
    """One row for each key, with the years of a unit together and ascending; and each row's unit, from 0."""
    if frame.is_empty():
        return frame, np.zeros(0, np.int64)
    units = [key for key in table.keys if key != YEAR] or [YEAR]
    unit = _codes(pl.DataFrame([frame.get_column(key) for key in units]))
    years = frame.get_column(YEAR).to_numpy() if YEAR in table.keys else np.zeros(frame.height, np.int64)
    span = int(years.max() - years.min()) + 1
    order, key = _stable_order(unit * span + (years - years.min()))
    first = np.diff(key, prepend=-1) != 0
    if first.all():
        frame = frame[order]
    elif table.options.duplicates == "refuse":
        raise _refusal(table, np.unique(years[order[~first]]))
    elif table.options.duplicates == "sum":
        frame, order = _sum(frame[order], np.cumsum(first), table), order[first]
    else:
        order = order[first if table.options.duplicates == "first" else np.roll(first, -1)]
        frame = frame[order]
    return frame, np.cumsum(np.diff(unit[order], prepend=-1) != 0) - 1


def _codes(units: pl.DataFrame) -> Ints:
    """A small number for each unit: its bucket and id where they will do, or else its first row.

    Both follow the order of the runs, so that the rows move only a little, and neither sorts text.
    """
    if units.dtypes == [pl.Int64]:
        ids: Ints = units.to_series().to_numpy()
        if (span := int(ids.max()) - (low := int(ids.min())) + 1) <= _COMPACT_IDS:
            bucket = buckets(units)
            codes: Ints = (bucket - bucket.min()).astype(np.int64) * span + (ids - low)
            return codes
    return first_rows(units).to_numpy().astype(np.int64)


def _stable_order(key: Ints) -> tuple[Ints, Ints]:
    """Sorting keys with the row number packed in is several times faster than a stable argsort."""
    bits = len(key).bit_length()
    if int(key.max()).bit_length() + bits > 63:
        order = np.argsort(key, kind="stable")
        return order, key[order]
    packed = ascending(key << bits | np.arange(len(key)))
    return packed & (2**bits - 1), packed >> bits


def _refusal(table: TablePlan, years: Ints) -> DataError:
    when = f", among them in {', '.join(map(str, years[:5]))}" if YEAR in table.keys else ""
    return DataError(
        f"{table.label} has duplicate rows for the same {quoted(table.keys)}{when}. "
        'Check the key, or set duplicates = "first", "last" or "sum".'
    )


def _sum(frame: pl.DataFrame, key: Ints, table: TablePlan) -> pl.DataFrame:
    others = [name for name in frame.columns if name not in table.summed]
    groups = frame.with_columns(pl.Series(_ROW, key)).group_by(_ROW, maintain_order=True)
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
