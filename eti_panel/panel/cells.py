"""The cells of Burns and Ziliak (2017): means of the synthetic instrument and of income in a cell and base year."""

from collections.abc import Sequence

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import YEAR
from eti_panel.panel.design import Design


def cell_key(columns: Sequence[str], design: Design) -> Key:
    return tuple(dict.fromkeys([*map(design.column, columns), YEAR]))


def cell_sizes(pairs: pl.DataFrame, key: Key) -> pl.DataFrame:
    return sql.query("cell_sizes", {"pairs": pairs.select(key)}, cell=sql.listed(key))


def in_large_cells(rows: pl.LazyFrame, sizes: pl.DataFrame, key: Key, least: int) -> pl.LazyFrame:
    """A pair with a null in a column of the cell is in none."""
    return rows.join(sizes.lazy().filter(pl.col("__pairs") >= least), key, "semi", maintain_order="left")


def cell_totals(pairs: pl.DataFrame, design: Design) -> pl.DataFrame:
    key, weight = (
        cell_key(design.options.cell, design),
        sql.identifier(design.weight) if design.weight else "1.0::DOUBLE",
    )
    synthetic = [measure.instrument("synthetic") for measure in design.measures]
    sums = [
        f"sum({weight} * ({column} IS NOT NULL)::INTEGER) AS __weight_{number}, "
        f"coalesce(sum({weight} * {column}), 0) AS __total_{number}"
        for number, column in enumerate(map(sql.identifier, synthetic))
    ]
    return sql.query(
        "cell_totals",
        {"pairs": pairs.select(list({*key, *synthetic, "log_income", design.weight or YEAR}))},
        cell=sql.listed(key),
        weight=weight,
        instruments=", ".join(sums),
        known=" AND ".join(f"{sql.identifier(name)} IS NOT NULL" for name in key),
    )


def with_cell_means(rows: pl.LazyFrame, design: Design, totals: pl.DataFrame, members: bool = True) -> pl.LazyFrame:
    """Null where there is no pair to average. Rows that are no `members` of the totals have no term to leave out."""
    key, apart = cell_key(design.options.cell, design), members and design.options.leave_one_out
    means = {}
    for number, measure in enumerate(design.measures):
        total, weight = pl.col(f"__total_{number}"), pl.col(f"__weight_{number}")
        if apart:
            synthetic = pl.col(measure.instrument("synthetic"))
            share = synthetic.is_not_null() * (pl.col(design.weight) if design.weight else 1.0)
            total, weight = total - share * synthetic.fill_null(0), weight - share
        means[measure.instrument("cell")] = pl.when(weight > 0).then(total / weight)
    cells = totals.lazy().with_columns(log_income_cell=(pl.col("__income") / pl.col("__weight")).log())
    if apart:
        return rows.join(cells, key, "left", maintain_order="left").with_columns(**means)
    return rows.join(cells.select(*key, "log_income_cell", **means), key, "left", maintain_order="left")
