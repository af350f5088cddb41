"""Tell a file's format from its first bytes, and open it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import polars as pl

from eti_panel.errors import DataError, EtiError
from eti_panel.files.formats import columnar
from eti_panel.files.formats.database import open_database
from eti_panel.files.formats.delimited import open_delimited
from eti_panel.files.formats.excel import filled_sheets, open_workbook
from eti_panel.files.formats.fixed import Field, open_fixed
from eti_panel.files.formats.raw import RawTable
from eti_panel.files.formats.statistical import open_statistical
from eti_panel.files.formats.text import Text
from eti_panel.files.locate import InputFile
from eti_panel.options.reader import ReaderOptions

STATISTICAL = {".dta": "dta", ".sas7bdat": "sas7bdat", ".xpt": "xpt", ".sav": "sav", ".zsav": "sav"}
_COLUMNAR = {b"PAR1": columnar.open_parquet, b"ARROW1": columnar.open_arrow, b"\xff" * 4: columnar.open_arrow_stream}
_BINARY = (".parquet", ".arrow", ".feather", ".duckdb")


def open_raw(file: InputFile, options: ReaderOptions, layout: Sequence[Field] | None) -> RawTable:
    if file.path is None:
        return columnar.open_frame(file.frame)
    path, suffix = file.path, file.path.suffix.lower()
    with path.open("rb") as opened:
        start = opened.read(16)
    if not start:
        raise DataError(f"{file.label} is empty.")
    for magic, opener in _COLUMNAR.items():
        if start.startswith(magic) and not start.decode("latin-1").isprintable():
            return opener(path)
    if suffix in STATISTICAL:
        return open_statistical(path, STATISTICAL[suffix], options.encoding)
    if start[8:12] == b"DUCK" and b"\0" in start:
        return open_database(path, file.label, options.table)
    if _is_workbook(start, suffix):
        return open_workbook(file, path, options)
    if suffix in _BINARY:
        raise DataError(f"{file.label} is damaged, or is not in the format that its name says.")
    text = Text(path, file.label, options.encoding)
    return open_fixed(text, layout) if layout else open_delimited(file, text, options)


def sheet_names(file: InputFile) -> list[str]:
    """Those that hold anything; none unless the file is a workbook."""
    if file.path is None:
        return []
    with reading(file), file.path.open("rb") as opened:
        return filled_sheets(file.path) if _is_workbook(opened.read(16), file.path.suffix.lower()) else []


def _is_workbook(start: bytes, suffix: str) -> bool:
    return start.startswith(b"\xd0\xcf\x11\xe0") or (start.startswith(b"PK\x03\x04") and suffix != ".zip")


@contextmanager
def reading(file: InputFile) -> Iterator[None]:
    """Replaces the errors of the format libraries, whose messages can quote what they read."""
    try:
        yield
    except (EtiError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        cause = error.strerror if isinstance(error, OSError) else None
        guess = f"it is damaged, cut short or locked by a password ({type(error).__name__})"
        if file.path is None:
            guess = f"it cannot be computed, or has a column of an unusual type ({type(error).__name__})"
        raise DataError(f"{file.label} cannot be read: {cause or guess}.") from None
