"""The one way in for every table that a study names."""

from collections.abc import Iterator, Mapping
from typing import Literal, TypeAlias

import polars as pl

from eti_panel.errors import DataError
from eti_panel.files.locate import InputFile, locate
from eti_panel.hints import nearest
from eti_panel.options.base import Source
from eti_panel.options.reader import ReaderOptions

Kind: TypeAlias = Literal["number", "integer", "rate", "id", "any"]
"""What a column must hold, and the type that it comes as.

number, rate: Float64, finite or null. integer: Int64. id: Int64 or String, exact.
any: Int64, Float64, String, Boolean or Date. A column with no value in a batch may come as Null.
"""


def _scan(file: InputFile, options: ReaderOptions) -> pl.LazyFrame:
    if file.path is None:
        table = (
            file.frame.lazy()
            if isinstance(file.frame, pl.DataFrame | pl.LazyFrame)
            else pl.DataFrame(file.frame).lazy()
        )
    elif file.path.suffix == ".csv":
        table = pl.scan_csv(file.path, infer_schema=False, glob=False)
    else:
        table = pl.scan_parquet(file.path, glob=False)
    return table.rename(options.rename, strict=False)


def column_names(file: InputFile, options: ReaderOptions) -> list[str]:
    """The file's columns, after `rename`."""
    return _scan(file, options).collect_schema().names()


def read_batches(
    file: InputFile, options: ReaderOptions, columns: Mapping[str, Kind], rows: int
) -> Iterator[pl.DataFrame]:
    """Batches of about `rows` rows, in the file's order.

    They hold those of `columns` that the file has, matched in any letter case and named as in `columns`.
    """
    own = {name.lower(): name for name in column_names(file, options)}
    table = _scan(file, options).select(
        pl.col(own[name.lower()]).alias(name) for name in columns if name.lower() in own
    )
    untyped = file.path is not None and file.path.suffix == ".csv"
    for batch in table.collect_batches(chunk_size=rows):
        yield pl.DataFrame([_cast(column, columns[column.name], untyped) for column in batch])


def _cast(column: pl.Series, kind: Kind, untyped: bool) -> pl.Series:
    if untyped:
        for dtype in (pl.Int64, pl.Float64):
            parsed = column.cast(dtype, strict=False)
            if parsed.null_count() == column.null_count():
                column = parsed
                break
    if kind in ("number", "rate") or (kind == "any" and column.dtype.is_float()):
        return column.cast(pl.Float64).fill_nan(None)
    if kind == "integer" or column.dtype.is_numeric():
        return column.cast(pl.Int64)
    return column.cast(pl.String) if column.dtype in (pl.Categorical, pl.Enum) else column


def read_table(
    source: Source, options: ReaderOptions, columns: Mapping[str, Kind], optional: Mapping[str, Kind] | None = None
) -> pl.DataFrame:
    """A small table, whole. Every file must have `columns`; `{year}` in a name stands in for a `year` column."""
    frames = []
    for file in locate(source):
        names = column_names(file, options)
        for name in columns:
            if name.lower() not in map(str.lower, names) and not (name == "year" and file.year):
                raise DataError(f"{file.label} has no column '{name}'.{nearest(name, names)}")
        for batch in read_batches(file, options, {**columns, **(optional or {})}, 2**20):
            frames.append(batch.with_columns(year=pl.lit(file.year, pl.Int64)) if file.year else batch)
    if not frames:
        raise DataError(f"{file.label} has no rows.")
    return pl.concat(frames, how="diagonal_relaxed")
