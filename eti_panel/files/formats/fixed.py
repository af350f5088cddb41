"""Fixed-width text, cut by a layout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from eti_panel.errors import DataError
from eti_panel.files.formats.raw import LINE, RawTable, rebatch
from eti_panel.files.formats.text import Text


@dataclass(frozen=True)
class Field:
    name: str
    start: int
    """From 0."""
    width: int
    decimals: int


def fields_of(layout: pl.DataFrame, label: str) -> list[Field]:
    """From a table with `name`, `start`, and `end` or `width`; positions count from 1 and include the end."""
    fields = []
    for row in layout.iter_rows(named=True):
        name, start, end, width = row["name"], row["start"], row.get("end"), row.get("width")
        if name is None or start is None or (end is None and width is None):
            raise DataError(f"{label} needs a `name`, a `start`, and an `end` or a `width` in every row.")
        width = end - start + 1 if width is None else width
        if start < 1 or width < 1 or end not in (None, start + width - 1) or (row.get("decimals") or 0) < 0:
            raise DataError(f"{label} misplaces '{name}': positions count from 1, and `end` is the field's last one.")
        fields.append(Field(name, start - 1, width, row.get("decimals") or 0))
    return fields


def open_fixed(text: Text, fields: Sequence[Field]) -> RawTable:
    return RawTable(
        [field.name for field in fields],
        lambda positions, rows: rebatch(_frames(text, fields, positions), rows),
        typed=False,
        unit="line",
        zero_padded=True,
        doubts=text.doubts,
    )


def _frames(text: Text, fields: Sequence[Field], positions: Sequence[int]) -> Iterator[pl.DataFrame]:
    record, length = pl.col("record"), max(field.start + field.width for field in fields)
    last = max(fields[position].start + fields[position].width for position in positions)
    for line, chunk in text.chunks():
        records = pl.Series("record", [chunk[:-1].decode()]).str.split("\n").explode().to_frame()
        records = records.with_columns(pl.int_range(line, line + records.height).alias(LINE))
        records = records.filter(record.str.strip_chars() != "")
        letters = record.str.len_chars()
        faults = {
            "holds a tab, so its columns are not where they seem": record.str.head(last).str.contains("\t"),
            'was laid out in bytes, not letters. Set encoding = "latin-1" to count bytes': (
                (record.str.len_bytes() == length) & (letters < length) & text.multibyte
            ),
            # Editors trim the blanks after a word, but a number that is set to the right has none after it.
            "ends inside a number": pl.any_horizontal(
                letters.is_between(field.start + 1, field.start + field.width - 1)
                & record.str.slice(field.start).str.contains(r"^( +-?|0)\d+$")
                for field in (fields[position] for position in positions)
            ),
        }
        for fault, found in faults.items():
            if (lines := records.filter(found)[LINE]).len():
                raise DataError(f"{text.label}, line {lines[0]} {fault}.")
        yield records.select(*(_cut(record, fields[position]).alias(str(position)) for position in positions), LINE)


def _cut(record: pl.Expr, field: Field) -> pl.Expr:
    value = record.str.slice(field.start, field.width).str.strip_chars()
    # As in SAS and Fortran, a decimal mark that is written overrides the implied one.
    return value.str.replace(r"^([-+]?\d+)$", f"${{1}}e-{field.decimals}") if field.decimals else value
