"""Numbers as people write them: `1.234,5`, `1 234.5`, `42%`, `$1,200`, `(300)`."""

import re
from dataclasses import dataclass

import polars as pl

MARKS = (".", ",")
_SPACES = "[ \u00a0\u202f\u2009]"
_CURRENCY = r"(?:[$€£¥]|kr\.?|DKK|SEK|NOK|EUR|USD|GBP|CHF)"


@dataclass(frozen=True)
class Notation:
    decimal: str
    thousands: str | None = None
    """None allows any mark but the decimal one."""

    def fits(self, text: pl.Series) -> pl.Series:
        marks = [*{".", ",", " ", "'"} - {self.decimal}] if self.thousands is None else list(self.thousands)
        # India groups by two above the thousands.
        grouped = [
            rf"[1-9]\d{{0,2}}(?:{re.escape(m)}\d{{{'2,3' if m == ',' else '3'}}})*{re.escape(m)}\d{{3}}" for m in marks
        ]
        whole, point = "|".join([r"\d+", *sorted(grouped)]), re.escape(self.decimal)
        pattern = rf"^[-+]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?$"
        return text.str.contains(pattern.replace(r"\d", "[0-9]").replace("\\ ", " "))

    def plain(self, text: pl.Series) -> pl.Series:
        """Text that fits, as a program writes it."""
        marks = {".": "", ",": "", " ": "", "'": "", self.decimal: "."}
        return text.str.replace_many(list(marks), list(marks.values()))


def undressed(text: pl.Series, percent: bool) -> pl.Series:
    """Without currency signs and typographic marks. With `percent`, a percent sign becomes an exponent."""
    if not text.str.contains(r"[^0-9.,eE+-]|-$").any():
        return text
    text = text.str.replace_all(_SPACES, " ").str.replace_many(["\u2212", "\u2013", "\u2019"], ["-", "-", "'"])
    text = text.str.replace(rf"^([-(]?){_CURRENCY} ?| ?{_CURRENCY}$", "${1}")
    # A dash after the decimal mark stands for no cents. It is not a trailing minus sign.
    text = text.str.replace(r"([0-9][.,])-{1,2}$", "${1}00")
    text = text.str.replace(r"^\(([0-9].*)\)$|^([0-9].*)-$", "-${1}${2}")
    return text.str.replace(" ?%$", "e-2") if percent else text


@dataclass(frozen=True)
class Evidence:
    """What some values show about their decimal mark. The evidence of several batches adds up with `+`."""

    marks: frozenset[str] = frozenset()
    """Each mark that is the only reading of some value."""
    open: bool = False
    """Some value, such as `1.234`, has two readings."""
    words: bool = False
    """Some value has none."""

    @classmethod
    def of(cls, text: pl.Series, thousands: str | None) -> "Evidence":
        point, comma = (Notation(mark, thousands).fits(text) for mark in MARKS)
        marks = frozenset(
            mark for mark, only in zip(MARKS, (point & ~comma, comma & ~point), strict=True) if only.any()
        )
        return cls(marks, text.filter(point & comma).str.contains("[.,]").any(), not (point | comma).all())

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.marks | other.marks, self.open or other.open, self.words or other.words)
