"""One type for each column, wherever its rows are cut into batches and files."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl

from eti_panel.errors import DataError
from eti_panel.files.values import FLOATS, Kind


@dataclass(frozen=True)
class Seen:
    """The types of the columns that hold a value in one batch."""

    types: Mapping[str, pl.DataType]
    typed: bool
    """Whether the file declares them."""

    @classmethod
    def of(cls, batch: pl.DataFrame, typed: bool) -> "Seen":
        return cls({column.name: column.dtype for column in batch if column.null_count() < batch.height}, typed)

    def breaks(self, firmer: Mapping[str, Kind]) -> bool:
        """Whether the batch must be read again to meet the result of `firmer_kinds`."""
        found = ((self.types[name], kind) for name, kind in firmer.items() if name in self.types)
        return any(dtype != pl.String if kind == "label" else not dtype.is_numeric() for dtype, kind in found)


def firmer_kinds(columns: Mapping[str, Kind], seen: Iterable[Seen], label: str) -> dict[str, Kind]:
    """The columns to read again, since their batches came in types that cannot be joined without loss.

    A column is a number if any file declares it one. Otherwise one word makes all of it text, spelled as in the file.
    """
    seen = list(seen)
    kinds: dict[str, Kind] = {}
    for name in (name for name, kind in columns.items() if kind == "any"):
        found = {batch.types[name] for batch in seen if name in batch.types}
        declared = {batch.types[name] for batch in seen if name in batch.types and batch.typed}
        if len(found) < 2 or all(dtype.is_numeric() for dtype in found) or found <= {pl.Date(), pl.Datetime("us")}:
            continue
        if declared and all(dtype.is_numeric() or dtype == pl.Boolean for dtype in found):
            continue
        if any(dtype.is_temporal() for dtype in declared):
            raise DataError(
                f"{label}: '{name}' is a date in some files and not in others. "
                f'Give it one type, or set types = {{ {name} = "date" }}.'
            )
        kinds[name] = "numeric" if any(dtype.is_numeric() for dtype in declared) else "label"
    return kinds


def common_type(name: str, kind: Kind, seen: Iterable[Seen]) -> pl.DataType:
    """For batches that need no `firmer_kinds`."""
    found = {batch.types[name] for batch in seen if name in batch.types}
    if not found:
        return pl.Int64() if kind not in (*FLOATS, "any") else pl.Float64()
    wider = (pl.String(), pl.Float64(), pl.Int64(), pl.Datetime("us"))
    return next((dtype for dtype in wider if dtype in found), found.copy().pop())
