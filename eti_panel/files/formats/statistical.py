"""Stata, SAS and SPSS. Special and user-defined missing values come as null, and labelled values as their codes.

polars-readstat is many times faster than pyreadstat, so that reads only the columns that the other would get wrong.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

import polars as pl

from eti_panel.files.formats.labels import describe, labels_of, with_pyreadstat
from eti_panel.files.formats.raw import RawTable, rebatch
from eti_panel.files.formats.stored_dates import NUMBER, clock_of
from eti_panel.files.formats.stored_dates import STATA_DAYS_BEFORE_1970 as STATA_DAYS_BEFORE_1970

_FIRST_UNICODE_STATA = 118
_PERIOD = re.compile("%-?t[yhqmwgb]")
_XPORT_RECORD = 80


def open_statistical(path: Path, kind: str, encoding: str | None) -> RawTable:
    """`kind` is `dta`, `sas7bdat`, `sav` or `xpt`."""
    if kind == "xpt" and path.stat().st_size % _XPORT_RECORD:
        # The format does not count its rows, so this is the only sign of a cut.
        raise EOFError
    file = _File(path, kind, encoding)
    return RawTable(file.schema.names(), file.frames, labels=lambda: labels_of(path, kind, encoding))


class _File:
    def __init__(self, path: Path, kind: str, encoding: str | None) -> None:
        from polars_readstat import ScanReadstat, scan_readstat

        self._path, self._kind, self._encoding = path, kind, encoding
        self._table: pl.LazyFrame = scan_readstat(path, preserve_order=True)
        self.schema = self._table.collect_schema()
        self._metadata = ScanReadstat(str(path)).metadata
        variables = dict(zip(self.schema, self._metadata.get("variables") or self._metadata["columns"], strict=True))
        numbers = {name: variables[name] for name, dtype in self.schema.items() if dtype != pl.String}
        self._clocks = {name: clock for name, variable in numbers.items() if (clock := clock_of(kind, variable))}
        # It takes Stata's years, quarters, months and weeks for days.
        self._periods = {name for name, variable in numbers.items() if _PERIOD.match(variable.get("format") or "")}

    def frames(self, positions: Sequence[int], rows: int) -> Iterator[pl.DataFrame]:
        names = self.schema.names()
        wanted = [names[position] for position in positions]
        if self._kind == "sas7bdat" and (kept := self._kept_rows()) < self._metadata["row_count"]:
            for start in range(0, kept, rows):
                yield self._dated(self._slowly(wanted, start, min(rows, kept - start)))
            return
        misread = [name for name in wanted if self._is_misread(name)]
        undated = (name for name in wanted if name in self._periods and self.schema[name] == pl.Date)
        table = self._table.select(pl.nth(positions))
        table = table.with_columns(pl.col(name).cast(pl.Int64) + STATA_DAYS_BEFORE_1970 for name in undated)
        for start, frame in zip(count(0, rows), rebatch(table.collect_batches(chunk_size=rows), rows)):
            yield self._dated(frame.with_columns(self._slowly(misread, start, rows)) if misread else frame)

    def _kept_rows(self) -> int:
        """SAS deletes a row by flagging it, and polars-readstat does not look at the flags."""
        return int(describe(self._path, self._kind, self._encoding).number_rows)

    def _is_misread(self, name: str) -> bool:
        dtype = self.schema[name]
        if dtype == pl.String:
            # It takes no encoding, and cuts the Latin-1 strings of older Stata files.
            return bool(self._encoding) or (self._kind == "dta" and self._metadata["version"] < _FIRST_UNICODE_STATA)
        return name in self._clocks and dtype.is_temporal() and dtype != self._clocks[name].dtype

    def _slowly(self, names: list[str], start: int, rows: int) -> pl.DataFrame:
        """Text, and numbers as they are stored."""
        keys = {"usecols": names, "encoding": self._encoding, "row_offset": start, "row_limit": rows}
        columns, _ = with_pyreadstat(self._path, self._kind, disable_datetime_conversion=True, **keys)
        types = {name: pl.String if self.schema[name] == pl.String else pl.Float64 for name in names}
        frame = pl.DataFrame([pl.Series(name, list(columns[name]), types[name], strict=False) for name in names])
        seconds = pl.col([name for name in names if self.schema[name] == pl.Time and name not in self._clocks])
        return frame.with_columns((seconds * 1e9).cast(pl.Int64, strict=False).cast(pl.Time, strict=False))

    def _dated(self, frame: pl.DataFrame) -> pl.DataFrame:
        stored = (column.name for column in frame if column.dtype.is_numeric())
        dates = [name for name in stored if self._clocks.get(name, NUMBER) != NUMBER]
        return frame.with_columns(self._clocks[name].read(pl.col(name)) for name in dates) if dates else frame
