"""Order a partition by its keys, and apply the `duplicates` policy."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.engine.plans import checked, names
from eti_panel.errors import DataError
from eti_panel.hints import quoted
from eti_panel.registers.tables import TablePlan

_CROWD = 90
_SURPLUS = "__surplus"


def one_row_each(rows: pl.LazyFrame, table: TablePlan) -> pl.LazyFrame:
    """One row for each key, sorted, with the year last. Rows with the same key are in the order of files and lines."""
    keys = sorted(table.keys, key=lambda key: key == YEAR)
    rows, policy = _sorted(rows, keys), table.options.duplicates
    if policy == "refuse":
        return checked(rows, partial(_refuse_repeats, table))
    if policy != "sum":
        return rows.filter(~_repeats(table, 1 if policy == "first" else -1))
    values = [pl.col(name) for name in names(rows) if name not in keys]
    return (
        checked(rows, partial(_refuse_disagreement, table))
        .group_by(keys, maintain_order=True)
        .agg(
            pl.when(value.count() > 0).then(value.sum())
            if value.meta.output_name() in table.summed
            else value.drop_nulls().first()
            for value in values
        )
    )


def _sorted(rows: pl.LazyFrame, keys: Sequence[str]) -> pl.LazyFrame:
    if YEAR not in keys or len(keys) == 1:
        return rows.sort(keys, maintain_order=True)
    # Yearly files come in order of year, and a sort on the id alone takes a third less.
    return rows.map_batches(_in_order_of_year).sort(keys[:-1], maintain_order=True)


def _in_order_of_year(frame: pl.DataFrame) -> pl.DataFrame:
    return frame if frame.get_column(YEAR).is_sorted() else frame.sort(YEAR, maintain_order=True)


def _repeats(table: TablePlan, distance: int) -> pl.Expr:
    """Whether a row has the key of the row so far before it."""
    return pl.all_horizontal(pl.col(key).eq_missing(pl.col(key).shift(distance)) for key in table.keys)


def _refuse_repeats(table: TablePlan, frame: pl.DataFrame) -> None:
    repeated = frame.select(_repeats(table, 1)).to_series()
    if repeated.any():
        if crowding := crowded_key(table, frame):
            raise DataError(f"{table.label} has duplicate rows for the same {quoted(table.keys)}. {crowding}")
        years = frame.get_column(YEAR).filter(repeated).unique().sort()[:5] if YEAR in table.keys else ()
        when = f", among them in {', '.join(map(str, years))}" if len(years) else ""
        raise DataError(
            f"{table.label} has duplicate rows for the same {quoted(table.keys)}{when}. "
            'Check the key, or set duplicates = "first", "last" or "sum".'
        )


def crowded_key(table: TablePlan, frame: pl.DataFrame) -> str:
    """What to say if one key has far more rows than the others, as a stand-in for an unknown id has."""
    who = [key for key in table.keys if key != YEAR]
    if not who or frame.height < _CROWD:
        return ""
    years = pl.col(YEAR).n_unique() if YEAR in table.keys else 1
    surplus = frame.group_by(who).agg((pl.len() - years).alias(_SURPLUS)).get_column(_SURPLUS).sort().to_numpy()
    # Monthly or daily rows give everyone as many.
    typical = surplus[(len(surplus) - 1) // 2] if len(surplus) > 1 else 0
    if surplus[-1] < max(_CROWD, 20 * typical):
        return ""
    return (
        f"One value of {quoted(who)} has far more rows than one person could, so it probably stands for an unknown "
        f"id, such as 0 or a run of nines. List it as in missing = {{ {who[0]} = [0] }}, and its rows are left out."
    )


def _refuse_disagreement(table: TablePlan, frame: pl.DataFrame) -> None:
    traits = [name for name in frame.columns if name not in (*table.keys, *table.summed)]
    repeated = frame.filter(_repeats(table, 1) | _repeats(table, -1)).group_by(table.keys)
    for values in repeated.agg(pl.col(name).drop_nulls().n_unique() for name in traits).drop(table.keys):
        if (values > 1).any():
            if crowding := crowded_key(table, frame):
                raise DataError(f"{table.label}: rows with the same key disagree on '{values.name}'. {crowding}")
            raise DataError(
                f"{table.label}: with duplicates = \"sum\", rows with the same key disagree on '{values.name}'. "
                "If it is an amount to add up, list it under `summed`."
            )
