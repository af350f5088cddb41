"""Give each column one type across files and years."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from eti_panel.files.drift import common_type
from eti_panel.registers.ids import align, padded_width
from eti_panel.registers.scatter import Piece, Run
from eti_panel.registers.tables import TablePlan


@dataclass(frozen=True)
class Types:
    columns: dict[str, pl.DataType]
    text_keys: dict[str, frozenset[int]]
    """For each key that is text in some files and a number in others: the files in which it is text."""
    widths: dict[str, int]
    """For those of them that do not decide the partition alone: the width to which zeros pad the text."""


def common_types(table: TablePlan, runs: Sequence[Run]) -> Types:
    columns = {name: common_type(name, kind, [run.seen for run in runs]) for name, kind in table.columns.items()}
    text_keys, widths = {}, {}
    for name in (name for name, kind in table.columns.items() if kind == "id"):
        holding = [run for run in runs if name in run.seen.types]
        files = frozenset(run.file for run in holding if run.seen.types[name] == pl.String)
        if files and any(run.file not in files for run in holding):
            text_keys[name] = files
            # One partition does not see every spelling of such a key, so all partitions need one rule.
            if table.placed_by != (name,):
                texts = (run.part.read([name]).to_series().cast(pl.String) for run in holding if run.file in files)
                widths[name] = padded_width(texts, name)
    return Types(columns, text_keys, widths)


def gather(pieces: Sequence[Piece], types: Types) -> pl.LazyFrame:
    """One partition's rows of a table, in the order of the files."""
    frames = [_conform(piece, types) for piece in pieces] or [pl.DataFrame(schema=types.columns)]
    for key in types.text_keys.keys() - types.widths.keys():
        frames = [frame.with_columns(frame[key].cast(pl.String)) for frame in align(frames, key)]
    return pl.concat(frames, rechunk=True).lazy()


def _conform(piece: Piece, types: Types) -> pl.DataFrame:
    frame = piece.rows.read()
    columns = []
    for name, dtype in types.columns.items():
        column = frame.get_column(name, default=None)
        if column is None:
            column = pl.Series(name, [], dtype).extend_constant(None, frame.height)
        elif name not in types.text_keys or piece.file in types.text_keys[name]:
            column = column.cast(dtype)
        # Otherwise a number stays one until `align` finds its spelling.
        elif name in types.widths:
            column = column.cast(pl.String).str.zfill(types.widths[name])
        columns.append(column)
    return pl.DataFrame(columns)
