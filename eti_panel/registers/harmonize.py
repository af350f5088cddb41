"""Give each column one type across files and years."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from eti_panel.errors import DataError
from eti_panel.registers.ids import align
from eti_panel.registers.plan import TablePlan
from eti_panel.registers.scatter import Run, Slice


@dataclass(frozen=True)
class Types:
    label: str
    columns: dict[str, pl.DataType]
    text_keys: dict[str, frozenset[int]]
    """For each key that is text anywhere: the files in which it is."""


def common_types(table: TablePlan, runs: Sequence[Run]) -> Types:
    columns: dict[str, pl.DataType] = {}
    text_keys = {}
    for name, kind in table.columns.items():
        found = {run.types[name] for run in runs if name in run.types}
        if kind == "id" and pl.String() in found:
            text_keys[name] = frozenset(run.file for run in runs if run.types.get(name) == pl.String)
            columns[name] = pl.String()
        elif len(found) == 1:
            columns[name] = found.pop()
        elif pl.Date() in found:
            raise DataError(f"{table.label}: '{name}' is a date in some files and not in others.")
        else:
            whole = kind in ("id", "integer") or found == {pl.Int64(), pl.Boolean()}
            columns[name] = pl.Int64() if whole else pl.Float64()
    return Types(table.label, columns, text_keys)


def gather(pieces: Sequence[Slice], types: Types) -> pl.DataFrame:
    """One partition's rows of a table, in the order of the files."""
    frames = [_conform(piece, types) for piece in pieces] or [pl.DataFrame(schema=types.columns)]
    for key in types.text_keys:
        frames = align(frames, key)
        frames = [f if f.schema[key] == pl.String else f.with_columns(f[key].cast(pl.String)) for f in frames]
    return pl.concat(frames, rechunk=True)


def _conform(piece: Slice, types: Types) -> pl.DataFrame:
    frame = piece.read()
    columns = []
    for name, dtype in types.columns.items():
        column = frame.get_column(name, default=None)
        if column is None:
            column = pl.Series(name, [], dtype).extend_constant(None, frame.height)
        # A key from a file that holds it as a number stays one until `align` finds its spelling.
        elif column.dtype != dtype and piece.file in types.text_keys.get(name, [piece.file]):
            missing = column.null_count()
            column = column.cast(dtype, strict=False)
            if column.null_count() > missing:
                raise DataError(
                    f"{types.label}: '{name}' holds numbers in some places and text in others. List codes for missing "
                    f'values under `missing`, or set types = {{ {name} = "text" }}.'
                )
            column = column.fill_nan(None) if dtype.is_float() else column
        columns.append(column)
    return pl.DataFrame(columns)
