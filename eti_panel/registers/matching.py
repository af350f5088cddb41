"""Find equal keys. Text is compared through its hash, which is much faster, and each match is then confirmed."""

import polars as pl

_ROW = "__row"


def first_rows(keys: pl.DataFrame) -> pl.Series:
    """For each row, the first row with the same key."""
    if pl.String in keys.dtypes:
        rows = _first_rows(_hashed(keys))
        if keys[rows].equals(keys):
            return rows
    return _first_rows(keys)


def matching_rows(keys: pl.DataFrame, distinct: pl.DataFrame) -> pl.Series:
    """For each row of `keys`, the row of `distinct` with the same key, or null."""
    if pl.String in keys.dtypes:
        rows = _matching_rows(_hashed(keys), _hashed(distinct))
        if rows.len() == keys.height and all(
            (distinct.get_column(key.name).gather(rows).eq_missing(key) | rows.is_null()).all() for key in keys
        ):
            return rows
    return _matching_rows(keys, distinct)


def _hashed(keys: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([key.hash() if key.dtype == pl.String else key for key in keys])


def _first_rows(keys: pl.DataFrame) -> pl.Series:
    return (
        keys.with_row_index(_ROW)
        .select(pl.col(_ROW).first().over([pl.nth(i + 1) for i in range(keys.width)]))
        .to_series()
    )


def _matching_rows(keys: pl.DataFrame, distinct: pl.DataFrame) -> pl.Series:
    # Positions stand in for the names, which Polars could take for patterns.
    names = {name: str(position) for position, name in enumerate(keys.columns)}
    left, right = keys.rename(names), distinct.rename(names).with_row_index(_ROW)
    return left.join(right, on=left.columns, how="left", maintain_order="left").get_column(_ROW).rechunk()
