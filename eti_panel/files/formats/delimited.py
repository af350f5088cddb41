"""CSV and its kin. Polars splits every chunk whose shape is provably regular; the `csv` module splits the others."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.errors import DataError
from eti_panel.estimators.arrays import Ints
from eti_panel.files.formats.header import Header, check_header, enough, filled, find_header, is_note
from eti_panel.files.formats.raw import LINE, RawTable, rebatch
from eti_panel.files.formats.text import Text
from eti_panel.files.locate import InputFile
from eti_panel.files.names import BLANKS, tidy
from eti_panel.hints import counted
from eti_panel.options.reader import ReaderOptions

_SEPARATORS = "\t;|, "
"""In order of preference: a comma is likelier than a tab to be part of a name."""
_SNIFFED_BYTES = 2**14


@dataclass(frozen=True)
class _Dialect:
    label: str
    separator: str
    named: int
    """The fields up to the last one with a name."""
    width: int
    """The fields of every row, which may end in empty ones."""
    header_line: int
    has_notes: bool
    """Notes and headings may stand among the rows, with any number of fields."""


class _Records:
    """Splits chunks into records, and takes the next chunk only where a quoted field runs on into it."""

    def __init__(self, chunks: Iterator[tuple[int, bytes]], separator: str, label: str) -> None:
        self._chunks, self._separator, self._label = chunks, separator, label
        self._pending: deque[str] = deque()
        self._after_quote = re.compile(f'" +(?={re.escape(separator)}|$)', re.MULTILINE)

    def starting_with(self, line: int, chunk: bytes) -> Iterator[tuple[int, list[str]]]:
        """The records that hold anything, each with the number of its last line."""
        self._load(chunk)
        reader = csv.reader(self._lines(), delimiter=self._separator, skipinitialspace=True, strict=True)
        while self._pending:
            start = line + reader.line_num
            try:
                record = next(reader)
            except csv.Error:
                raise DataError(
                    f"{self._label}, line {start}: a quotation mark is not closed at the end of its field, "
                    f"or a field is longer than {csv.field_size_limit():,} characters."
                ) from None
            if "".join(record).strip(BLANKS):
                yield line + reader.line_num - 1, record

    def _load(self, chunk: bytes) -> None:
        text = chunk.decode().replace("\ufeff", "")
        if self._separator == " ":
            self._pending.extend(line.strip() for line in text.split("\n")[:-1])
        else:
            self._pending.extend(self._after_quote.sub('"', text).split("\n")[:-1])

    def _lines(self) -> Iterator[str]:
        while True:
            while self._pending:
                yield self._pending.popleft() + "\n"
            if (following := next(self._chunks, None)) is None:
                return
            self._load(following[1])


def open_delimited(file: InputFile, text: Text, options: ReaderOptions) -> RawTable:
    candidates: list[tuple[Header, str, list[tuple[int, list[str]]]]] = []
    fault = DataError(f"{file.label} is empty.")
    start = next(text.chunks(_SNIFFED_BYTES), (1, b""))[1]
    for separator in options.separator or [mark for mark in _SEPARATORS if mark.encode() in start] or ",":
        records: list[tuple[int, list[str]]] = []
        rows: list[list[str]] = []
        try:
            for line, row in _first_records(text, separator):
                records.append((line, row))
                rows.append(row)
                if enough(rows):
                    break
        except DataError as error:
            fault = error
        if records:
            candidates.append((find_header(rows, file.landmarks, options.rename), separator, records))
    if not candidates:
        raise fault
    header, separator, records = max(candidates, key=lambda one: (one[0].landmarks, one[0].fits, *_regularity(*one)))
    check_header([record for _, record in records], header, file.label)
    line, names = records[header.row]
    named = max(position for position, name in enumerate(names) if tidy(name)) + 1
    below = [record for _, record in records[header.row + 1 :] if not (file.by_hand and is_note(record))]
    first = below[0] if below else names
    width = len(first) if len(first) >= named and not filled(first[len(names) :]) else len(names)
    dialect = _Dialect(file.label, separator, min(len(names), width), width, line, file.by_hand)
    return RawTable(
        names[:named],
        lambda positions, rows: rebatch(_frames(text, dialect, positions), rows),
        typed=False,
        unit="line",
        comma_separated=separator == ",",
        doubts=text.doubts,
    )


def _first_records(text: Text, separator: str) -> Iterator[tuple[int, list[str]]]:
    chunks = text.chunks(_SNIFFED_BYTES)
    records = _Records(chunks, separator, text.label)
    for line, chunk in chunks:
        yield from records.starting_with(line, chunk)


def _regularity(header: Header, separator: str, records: list[tuple[int, list[str]]]) -> tuple[bool, bool]:
    widths = [len(record) for _, record in records[header.row :]]
    return widths[0] > 1 and separator != " ", len(set(widths)) == 1


def _frames(text: Text, dialect: _Dialect, positions: Sequence[int]) -> Iterator[pl.DataFrame]:
    chunks = text.chunks()
    records = _Records(chunks, dialect.separator, dialect.label)
    for line, chunk in chunks:
        if line <= dialect.header_line:
            *above, chunk = chunk.split(b"\n", dialect.header_line - line + 1)
            line += len(above)
        if chunk := chunk.rstrip(b"\n"):
            frame = _split_regular(chunk + b"\n", line, dialect, positions)
            yield (
                frame if frame is not None else _checked(records.starting_with(line, chunk + b"\n"), dialect, positions)
            )


def _split_regular(chunk: bytes, line: int, dialect: _Dialect, positions: Sequence[int]) -> pl.DataFrame | None:
    """Polars pads a short row and, when it reads only some columns, cuts a long one; so the shape is checked first."""
    mark = dialect.separator.encode()
    if mark == b" " or dialect.width == 1 or dialect.width > dialect.named + 1:
        return None
    content = bytes(set(range(256)) - set(mark + b'"\n'))
    shape = chunk.translate(None, content)
    lines = np.arange(shape.count(b"\n"))
    if shape.startswith(b"\n") or b"\n\n" in shape:
        chunk, lines = _without_blank_lines(chunk)
        shape = chunk.translate(None, content)
    rows = len(lines)
    if b'"' in shape:
        if mark + b' "' in chunk or b'\n "' in chunk:
            return None
        shape = _outside_quotes(shape)
    empty = mark * (dialect.width - 1) + b"\n"
    if shape != empty * rows or (dialect.width > dialect.named and chunk.count(mark + b"\n") != rows):
        return None
    with suppress(pl.exceptions.PolarsError):
        schema = dict.fromkeys(map(str, range(dialect.width)), pl.String)
        frame = pl.read_csv(chunk, has_header=False, separator=dialect.separator, schema=schema, columns=positions)
        blank = frame.to_series().has_nulls() and (chunk.startswith(empty) or b"\n" + empty in chunk)
        if frame.height == rows and not blank:
            return frame.hstack([pl.Series(LINE, line + lines)])
    return None


def _without_blank_lines(chunk: bytes) -> tuple[bytes, Ints]:
    """Also the position that each remaining line had."""
    letters = np.frombuffer(chunk, np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    blank = np.diff(ends, prepend=-1) == 1
    return bytes(np.delete(letters, ends[blank])), np.flatnonzero(~blank)


def _outside_quotes(shape: bytes) -> bytes:
    marks = np.frombuffer(shape, np.uint8)
    quotes = marks == ord('"')
    return bytes(marks[~(quotes | np.logical_xor.accumulate(quotes))])


def _checked(records: Iterable[tuple[int, list[str]]], dialect: _Dialect, positions: Sequence[int]) -> pl.DataFrame:
    lines, kept = [], []
    for line, record in records:
        if len(record) != dialect.width or any(map(tidy, record[dialect.named :])):
            if dialect.has_notes and len(filled(record)) == 1 and tidy(record[0]):
                record = [record[0], *[""] * dialect.width]
            elif dialect.has_notes and is_note(record):
                continue
            else:
                raise DataError(
                    f"{dialect.label}, line {line}: the row has {counted(len(record), 'field')} where the header has "
                    f"{dialect.named}. Look for a separator inside a value, a cut line or a note below the table."
                )
        lines.append(line)
        kept.append(record)
    columns = [pl.Series(str(i), [record[i] or None for record in kept], pl.String) for i in positions]
    return pl.DataFrame([*columns, pl.Series(LINE, lines, pl.Int64)])
