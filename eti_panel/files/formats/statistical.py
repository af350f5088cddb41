"""Stata, SAS and SPSS. Special and user-defined missing values come as null, and labelled values as their codes."""

import re
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

import polars as pl

from eti_panel.files.formats.labels import labels_of, with_pyreadstat
from eti_panel.files.formats.raw import RawTable, rebatch

_FIRST_UNICODE_STATA = 118
_PERIOD = re.compile("%-?t[yhqmwgb]")
STATA_DAYS_BEFORE_1970 = 3653
_XPORT_RECORD = 80


def open_statistical(path: Path, kind: str, encoding: str | None) -> RawTable:
    """`kind` is `dta`, `sas7bdat`, `sav` or `xpt`."""
    from polars_readstat import ScanReadstat, scan_readstat

    if kind == "xpt" and path.stat().st_size % _XPORT_RECORD:
        # The format does not count its rows, so this is the only sign of a cut.
        raise EOFError
    schema = scan_readstat(path).collect_schema()
    names = schema.names()
    stata = ScanReadstat(str(path)).metadata if kind == "dta" else {}
    # polars-readstat is much faster, but takes no encoding and cuts the Latin-1 strings of older Stata files.
    recoded = bool(encoding) or stata.get("version", _FIRST_UNICODE_STATA) < _FIRST_UNICODE_STATA
    # It also takes Stata's years, quarters, months and weeks for days.
    periods = [own["name"] for own in stata.get("variables", ()) if _PERIOD.match(own["format"] or "")]

    def frames(positions: Sequence[int], rows: int) -> Iterator[pl.DataFrame]:
        wanted = [names[position] for position in positions]
        texts = [name for name in wanted if recoded and schema[name] == pl.String]
        table = scan_readstat(path, preserve_order=True).select(pl.nth(positions))
        undated = (name for name in wanted if name in periods and schema[name] == pl.Date)
        table = table.with_columns(pl.col(name).cast(pl.Int64) + STATA_DAYS_BEFORE_1970 for name in undated)
        for start, frame in zip(count(0, rows), rebatch(table.collect_batches(chunk_size=rows), rows)):
            yield frame.with_columns(_texts(path, kind, encoding, texts, start, rows)) if texts else frame

    return RawTable(names, frames, labels=lambda: labels_of(path, kind, encoding))


def _texts(path: Path, kind: str, encoding: str | None, names: list[str], start: int, rows: int) -> list[pl.Series]:
    columns, _ = with_pyreadstat(path, kind, usecols=names, encoding=encoding, row_offset=start, row_limit=rows)
    return [pl.Series(name, list(columns[name]), pl.String, strict=False) for name in names]
