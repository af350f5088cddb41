"""The keys that say how to read a table. Every study table that names a file takes them."""

import codecs
import re
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, StrictFloat, StrictInt, model_validator

from eti_panel.options.base import Files, Name, Options, one_or_many


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is no known encoding; examples are utf-8, windows-1252 and cp850") from None
    return codecs.lookup(name).name


def _separator(given: str) -> str:
    mark = {"tab": "\t", r"\t": "\t"}.get(given, given)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n':
        raise ValueError('should be one punctuation mark, a space or "tab"')
    return mark


def _type(given: str) -> str:
    is_format = re.fullmatch(r"(?:[^%]|%[dembBjYyHMS])*", given) and re.search("%[Yy]", given)
    if given not in ("text", "number", "percent", "date", "labels") and not (is_format and re.search("%[dej]", given)):
        raise ValueError(
            "should be 'text', 'number', 'percent', 'labels', 'date' or a date's format such as '%d.%m.%Y' "
            f"(found {given!r})"
        )
    return given


def _yearly(patterns: dict[str, str]) -> dict[str, str]:
    for name, pattern in patterns.items():
        if pattern.count("{year}") != 1:
            raise ValueError(f"'{name}' must hold {{year}} once, as in '{name}_{{year}}'")
    return patterns


Wide: TypeAlias = Annotated[dict[Name, Name], AfterValidator(_yearly)]


class ReaderOptions(Options):
    rename: dict[Name, Name] = {}
    """Old name to new name, for the files that have the old name. All other keys use the new name."""
    missing: dict[Name, Annotated[tuple[StrictInt | StrictFloat | str, ...], BeforeValidator(one_or_many)]] = {}
    """For each column, the numbers or words that stand for a missing value."""
    types: dict[Name, Annotated[str, AfterValidator(_type)]] = {}
    """For each column, how to read it where its values leave that open: `"text"`, `"number"`, `"percent"` (42 is
    0.42), `"labels"` (the value labels of a Stata, SPSS or SAS file, in place of its codes), `"date"`, or a date's
    format such as `"%d.%m.%Y"`."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """Of text, such as `"windows-1250"`. Detected by default."""
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    """Between the fields of a text file: one character, or `"tab"`. Detected by default."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers that are stored as text. Detected by default."""
    thousands: Literal[".", ",", " ", "'", ""] | None = None
    """The mark between thousands; `""` for none. Detected by default."""
    sheet: Name | None = None
    """The sheet of a workbook. Needed only when several sheets have the columns."""
    table: Name | None = None
    """The table or view in a DuckDB file. Needed only when it holds several."""
    layout: Files | None = None
    """For fixed-width text: a table with each field's `name`, `start` (from 1), `end` or `width` and, for implied
    decimal places, `decimals`."""

    @model_validator(mode="after")
    def _distinct_marks(self) -> Self:
        if self.decimal and self.decimal == self.thousands:
            raise ValueError("decimal and thousands must differ")
        if self.layout and self.separator:
            raise ValueError("a fixed-width file has a layout and no separator")
        return self
