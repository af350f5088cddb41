"""A small table that was typed or downloaded, as cells to tidy before any of them is read as a value."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Self

import polars as pl

from eti_panel.errors import DataError
from eti_panel.files import limits
from eti_panel.files.formats.header import is_note
from eti_panel.files.formats.raw import LINE, RawTable
from eti_panel.files.locate import InputFile
from eti_panel.files.names import BLANKS, folded
from eti_panel.files.series import cell_text, without

_BATCH_ROWS = 2**18


@dataclass(frozen=True)
class Cells:
    """Columns are found by their name in any letter case. Each method returns new cells."""

    file: InputFile
    source: RawTable
    columns: tuple[pl.Series, ...]
    """Raw, and named as after `rename`. One without a name is called by its number, as in `(column 1)`."""
    lines: pl.Series

    @classmethod
    def of(
        cls, file: InputFile, source: RawTable, names: Sequence[str], constants: Sequence[str | None], first: int | None
    ) -> Self:
        """`first` is how many rows to take; None for all."""
        frames, rows = [], 0
        for frame in islice(source.read(range(len(source.names)), first or _BATCH_ROWS), first and 1):
            if (rows := rows + frame.height) > limits.SMALL_TABLE_ROWS:
                raise limits.too_long(file.label)
            frames.append(frame)
        if not rows:
            return cls(file, source, tuple(pl.Series(name, []) for name in names), pl.Series(dtype=pl.Int64))
        columns = pl.concat(frames, how="vertical_relaxed").get_columns()
        lines = columns.pop() if len(columns) > len(source.names) else pl.int_range(1, rows + 1, eager=True)
        columns += [pl.repeat(value, rows, dtype=pl.String, eager=True) for value in constants]
        named = (
            column.alias(name or f"(column {i})")
            for i, (name, column) in enumerate(zip(names, columns, strict=True), 1)
        )
        return cls(file, source, tuple(named), lines)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def _by_name(self) -> dict[str, pl.Series]:
        return {folded(column.name): column for column in reversed(self.columns)}

    def __contains__(self, name: str) -> bool:
        return folded(name) in self._by_name

    def raw(self, name: str) -> pl.Series:
        return self._by_name[folded(name)]

    def text(self, name: str) -> pl.Series:
        """With null for a blank cell."""
        return _text(self.raw(name))

    def place(self, rows: pl.Series) -> str:
        """Of the first of the rows, to start a message."""
        return f"{self.file.label}, {self.source.unit} {self.lines.filter(rows)[0]}"

    def find(self, pattern: str) -> list[str]:
        """The names that match in any letter case, with a space for each underscore."""
        return [name for name in self.names if re.fullmatch(pattern, re.sub(r"[\s_]+", " ", folded(name)))]

    def where(self, rows: pl.Series) -> Self:
        rows = rows.fill_null(False)
        return replace(
            self, columns=tuple(column.filter(rows) for column in self.columns), lines=self.lines.filter(rows)
        )

    def renamed(self, old: str, new: str) -> Self:
        return replace(self, columns=tuple(c.alias(new) if folded(c.name) == folded(old) else c for c in self.columns))

    def with_column(self, name: str, values: pl.Series) -> Self:
        kept = (column for column in self.columns if folded(column.name) != folded(name))
        return replace(self, columns=(*kept, values.alias(name)))

    def rewritten(self, name: str, pattern: str, text: str = "") -> Self:
        """With `pattern` replaced in the column's text cells."""
        raw = self.raw(name)
        if raw.dtype == pl.Struct:
            cells = raw.struct.unnest().with_columns(pl.col("text").str.strip_chars(BLANKS).str.replace(pattern, text))
            return self.with_column(raw.name, cells.to_struct())
        if raw.dtype == pl.String:
            return self.with_column(raw.name, raw.str.strip_chars(BLANKS).str.replace(pattern, text))
        return self

    def recomputed(self, name: str, change: Callable[[pl.Series], pl.Series]) -> Self:
        """With `change` applied to the column's number cells."""
        raw = self.raw(name)
        if raw.dtype == pl.Struct:
            text, number = raw.struct.unnest()
            return self.with_column(raw.name, pl.DataFrame([text, change(number).alias(number.name)]).to_struct())
        return self.with_column(raw.name, change(raw)) if raw.dtype.is_numeric() else self

    def without_notes(self, keys: Sequence[str] = ()) -> Self:
        """Without blank rows, notes, sources and repeats of the header.

        A word alone in one of `keys` stays where it heads a block, whose next row is blank there.
        """
        if self.source.typed or self.lines.is_empty():
            return self
        texts = pl.DataFrame({str(i): _text(column) for i, column in enumerate(self.columns[: len(self.source.names)])})
        header = tuple(map(folded, self.source.names))
        # Nearly every row has two plain numbers and is plainly no header, which spares it a closer look.
        numbers = pl.sum_horizontal(pl.all().str.contains(r"^\d+([.,]\d+)?$"))
        like_header = pl.nth(-1).str.to_lowercase() == header[-1]
        doubtful = texts.select((numbers < 2) | like_header.fill_null(True)).to_series()
        rows = texts.filter(doubtful).fill_null("").iter_rows()
        found = pl.Series([is_note(row) or tuple(map(folded, row)) == header for row in rows], dtype=pl.Boolean)
        notes = doubtful.scatter(doubtful.arg_true(), found)
        alone = texts.select(pl.sum_horizontal(pl.all().is_not_null()) == 1).to_series()
        headings = pl.repeat(False, len(notes), eager=True)
        for text in (self.text(name) for name in keys if name in self):
            headings |= alone & text.is_not_null() & (text.is_null() & ~notes).shift(-1, fill_value=False)
        return self.where(~notes | headings)

    def filled_down(self, keys: Sequence[str]) -> Self:
        """For a year or group that is typed once for a block of rows, or in a merged cell, or on a row of its own."""
        blank = {name: self.text(name).is_null() for name in keys if name in self}
        if self.source.typed or not any(rows.any() for rows in blank.values()):
            return self
        cells = self
        for name, rows in blank.items():
            above = without(pl.int_range(len(rows), eager=True), rows).forward_fill()
            cells = cells.with_column(self.raw(name).name, self.raw(name).gather(above))
        others = [_text(column).is_null() for column in self.columns if folded(column.name) not in map(folded, blank)]
        continued = pl.select(pl.any_horizontal(blank.values())).to_series().shift(-1, fill_value=False)
        body = ~pl.select(pl.all_horizontal(continued, *others)).to_series()
        filled = pl.DataFrame({name: cells.text(name) for name in blank})
        repeats = filled.select(pl.all_horizontal(pl.all() == pl.all().shift())).to_series() & body.shift()
        for name, rows in blank.items():
            if (rows & body).any() and (repeats & ~rows).any():
                raise DataError(
                    f"{self.place(rows & body)}: '{name}' is blank, though other rows repeat it. Type it in every "
                    "row, or only in the first row of each block."
                )
        return cells.where(body)

    def stacked(self, key: str, yearly: Mapping[str, Mapping[str, str]]) -> Self:
        """From years across columns. `yearly` has, for each value of `key`, each new column and the one that holds it.

        A row whose yearly cells are all blank is left out.
        """
        used = {folded(name) for sources in yearly.values() for name in sources.values()}
        made = [key, *dict.fromkeys(new for sources in yearly.values() for new in sources)]
        fixed = [column for column in self.columns if folded(column.name) not in (*used, *made)]
        blocks = []
        for value, sources in yearly.items():
            present = pl.select(pl.any_horizontal(self.text(name).is_not_null() for name in sources.values()))
            block = pl.DataFrame({new: self.raw(name) for new, name in sources.items()})
            blocks.append(block.with_columns(pl.lit(value).alias(key)).with_row_index("").filter(present.to_series()))
        long = pl.concat(blocks, how="diagonal_relaxed")
        columns = (*(column.gather(long[""]) for column in fixed), *long.drop(""))
        return replace(self, columns=columns, lines=self.lines.gather(long[""]))

    def table(self) -> RawTable:
        def read(positions: Sequence[int], rows: int) -> Iterator[pl.DataFrame]:
            yield pl.DataFrame([*(self.columns[i].alias(str(i)) for i in positions), self.lines.alias(LINE)])

        return replace(self.source, names=self.names, read=read, labels=tuple)


def _text(raw: pl.Series) -> pl.Series:
    text = cell_text(raw).str.strip_chars(BLANKS)
    return without(text, text == "")
