"""Order a partition by its keys, and apply the `duplicates` policy."""

import numpy as np
import polars as pl

from eti_panel.engine.keys import ascending, starts
from eti_panel.engine.partitions import YEAR
from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Bools, Ints
from eti_panel.hints import quoted
from eti_panel.registers.ids import buckets
from eti_panel.registers.matching import first_rows
from eti_panel.registers.plan import TablePlan

_ROW = "__row"
_COMPACT_IDS = 2**28


def arrange(frame: pl.DataFrame, table: TablePlan) -> tuple[pl.DataFrame, Bools]:
    """One row for each key, with the years of a unit together and ascending; and whether each row starts a unit."""
    if frame.is_empty():
        return frame, np.zeros(0, np.bool_)
    units = [key for key in table.keys if key != YEAR] or [YEAR]
    key, year_bits = _codes(pl.DataFrame([frame.get_column(name) for name in units])), 0
    if YEAR in table.keys:
        years = frame.get_column(YEAR).to_numpy()
        year_bits = int(years.max() - (low := years.min())).bit_length()
        key <<= year_bits
        key += years - low
    order, key = _stable_order(key)
    first = starts(key)
    if first.all():
        frame = frame[order]
    elif table.options.duplicates == "refuse":
        raise _refusal(table, frame[order[~first]])
    elif table.options.duplicates == "sum":
        frame, key = _sum(frame[order], np.cumsum(first), table), key[first]
    else:
        frame, key = frame[order[first if table.options.duplicates == "first" else np.roll(first, -1)]], key[first]
    return frame, starts(key >> year_bits)


def _codes(units: pl.DataFrame) -> Ints:
    """A small number for each unit: its bucket and id where they will do, or else its first row.

    Both follow the order of the runs, so that the rows move only a little, and neither sorts text.
    """
    if units.dtypes == [pl.Int64]:
        ids: Ints = units.to_series().to_numpy()
        if (span := int(ids.max()) - (low := int(ids.min())) + 1) <= _COMPACT_IDS:
            bucket = buckets(units)
            codes: Ints = (bucket - bucket.min()) * np.int64(span)
            codes += ids - low
            return codes
    return first_rows(units).to_numpy().astype(np.int64)


def _stable_order(key: Ints) -> tuple[Ints, Ints]:
    """Sorting keys with the row number packed in is several times faster than a stable argsort."""
    bits = len(key).bit_length()
    if int(key.max()).bit_length() + bits > 63:
        order = np.argsort(key, kind="stable")
        return order, key[order]
    packed = key << bits
    packed |= np.arange(len(key))
    packed = ascending(packed)
    return packed & (2**bits - 1), packed >> bits


def _refusal(table: TablePlan, repeated: pl.DataFrame) -> DataError:
    years = repeated.get_column(YEAR).unique().sort()[:5] if YEAR in table.keys else ()
    when = f", among them in {', '.join(map(str, years))}" if len(years) else ""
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
