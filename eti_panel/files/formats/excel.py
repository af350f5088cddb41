"""Excel and OpenDocument workbooks. A sheet is small enough to hold whole."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from eti_panel.errors import DataError
from eti_panel.files import limits
from eti_panel.files.formats.header import Header, check_header, find_header
from eti_panel.files.formats.raw import LINE, RawTable
from eti_panel.files.locate import InputFile
from eti_panel.files.names import BLANKS, folded
from eti_panel.hints import quoted
from eti_panel.options.reader import ReaderOptions


def open_workbook(file: InputFile, path: Path, options: ReaderOptions) -> RawTable:
    import fastexcel

    book = fastexcel.read_excel(path.read_bytes())
    sheets = [name for name in book.sheet_names if not options.sheet or folded(name) == folded(options.sheet)]
    if not sheets:
        raise DataError(f"{file.label} has no sheet '{options.sheet}'. Its sheets are {quoted(book.sheet_names)}.")
    found: dict[str, tuple[Header, pl.DataFrame]] = {}
    for name in sheets:
        if (cells := _occupied(_load(book, name, "string"))).height:
            found[name] = find_header(_top(cells), file.landmarks, options.rename), cells
    if not found:
        raise DataError(f"{file.label} is empty.")
    most = max((header.landmarks, header.fits) for header, _ in found.values())
    sheets = [name for name, (header, _) in found.items() if (header.landmarks, header.fits) == most]
    if len(sheets) > 1:
        raise DataError(f"{file.label} has several sheets that could be meant. Set `sheet` to one of {quoted(sheets)}.")
    header, cells = found[sheets[0]]
    check_header(_top(cells), header, file.label)
    body = cells[header.row + 1 :]

    def read(positions: Sequence[int], rows: int) -> Iterator[pl.DataFrame]:
        numbers, truths = (_load(book, sheets[0], dtype)[body[LINE] - 1] for dtype in ("float", "boolean"))
        columns = [_cells(body[:, i], numbers[:, i], truths[:, i]) for i in positions]
        return pl.DataFrame([*columns, body[LINE]]).iter_slices(rows)

    return RawTable(_top(cells)[header.row], read, typed=False)


def filled_sheets(path: Path) -> list[str]:
    import fastexcel

    book = fastexcel.read_excel(path.read_bytes())
    return [name for name in book.sheet_names if book.load_sheet(name, header_row=None).height]


def _load(book: Any, sheet: str, dtype: str) -> pl.DataFrame:
    frame: pl.DataFrame = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype).to_polars()
    return frame


def _occupied(cells: pl.DataFrame) -> pl.DataFrame:
    if cells.is_empty():
        return cells
    anything = pl.any_horizontal(pl.exclude(LINE).str.strip_chars(BLANKS) != "")
    return cells.with_columns(pl.int_range(1, cells.height + 1).alias(LINE)).filter(anything)


def _top(cells: pl.DataFrame) -> list[tuple[str, ...]]:
    return cells.head(limits.TITLE_ROWS).drop(LINE).fill_null("").rows()


def _cells(text: pl.Series, number: pl.Series, truth: pl.Series) -> pl.Series:
    """Number cells apart from text cells: as text a number is rounded, and as a number the text `007` is lost.

    Only number cells and logical ones have a truth value.
    """
    numeric = truth.is_not_null() & ~text.is_in(["true", "false"])
    return (
        pl.select(pl.struct(text=pl.when(~numeric).then(text), number=pl.when(numeric).then(number)))
        .to_series()
        .alias(text.name)
    )
