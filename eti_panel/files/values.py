"""Turn one raw column into values of the kind that it must hold, batch by batch."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, cast

import polars as pl

from eti_panel.files.dates import TWO_DIGITS, Calendar
from eti_panel.files.names import BLANKS
from eti_panel.files.numerals import Evidence, Notation, undressed
from eti_panel.files.series import (
    CELL,
    SAMPLE,
    Fault,
    among,
    as_text,
    as_typed,
    cast_all,
    cell_text,
    composed,
    exact_integers,
    has_rounded_spike,
    is_whole,
    mended_ids,
    refuse,
    typed_words,
    without,
)
from eti_panel.files.years import periods_of

Kind: TypeAlias = Literal[
    "number", "scale", "rate", "percent", "integer", "year", "date", "id", "any", "numeric", "label", "text"
]
"""What a column must hold, and the type that it comes as. A batch without a value may come as Null.

number: Float64, finite or null. scale: a number such as a price index, which is often written as 1.234.
rate: a number below 1, or one with a percent sign. percent: a number to divide by 100.
integer: Int64. year: Int64, also from a date or a fiscal year. date: Date. id: Int64 or String, exact.
any: Int64 where all numbers are whole, else Float64; or String, Boolean, Date, Datetime or Time.
numeric: `any`, but a number. label: `any`, but text. text: String, in which `NA` is a word like any other.
"""
FLOATS = ("number", "scale", "rate", "percent")
WHOLE = ("integer", "year")
_LAST_YEAR = 9999
_LEAST_AMOUNT = 10
"""In a column whose use is unknown, smaller numbers are shares or scores, and stay as they are stored."""
_CENTS_LOST = (
    "is stored in single precision, which loses cents above 131,072, and many share one such amount. If that is a "
    "threshold, they may fall on its wrong side. Round the income in [columns], and the threshold likewise."
)
_NOTHING = ["NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", r"\N", ".", "._"]
_NOTHING += [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"]


@dataclass
class Column:
    name: str
    kind: Kind
    codes: tuple[int | float | str, ...]
    typed: bool
    zero_padded: bool
    decimal: str | None
    """Once it is known."""
    thousands: str | None
    settle: Callable[["Column"], str | None] = field(repr=False)
    """Finds the decimal mark elsewhere in the file; None where the column proves to be text."""
    calendar: Calendar | None = None
    """Where `types` says that it holds dates."""
    doubts: set[str] = field(default_factory=set)
    """What had to be assumed, as the rest of a sentence about the column."""

    def convert(self, raw: pl.Series) -> pl.Series:
        # A price index has had its dates turned into years already.
        if self.calendar and not (self.kind == "year" and self.written(raw).str.contains(r"^\d{4}$").all()):
            if "%y" in (self.calendar.form or ""):
                self.doubts.add(TWO_DIGITS)
            raw = self.calendar.read(self.written(raw))
        if self.kind == "date":
            return raw.alias(self.name)
        if raw.dtype == CELL:
            return self._from_cells(*raw.struct.unnest()).alias(self.name)
        if raw.dtype in (pl.Categorical, pl.Enum, pl.Binary):
            try:
                raw = raw.cast(pl.String)
            except pl.exceptions.ComputeError:
                raise Fault(raw.is_not_null(), "holds bytes that are not text") from None
        if raw.null_count() == raw.len():
            dtype = pl.Float64 if self.kind in FLOATS else pl.Int64 if self.kind in WHOLE else pl.Null
            return pl.Series(self.name, [], dtype).extend_constant(None, raw.len())
        if self.kind == "year" and (years := self._years(raw)) is not None:
            return years.alias(self.name)
        values = self._from_text(raw) if raw.dtype == pl.String else self._from_typed(raw)
        if self.kind == "rate":
            refuse(
                values >= 1,
                "is 100% or more, and must be below 100%. Write rates as 0.42 or 42%; "
                f'if 42 means 42%, set types = {{ {self.name} = "percent" }}',
            )
        return values.alias(self.name)

    def written(self, raw: pl.Series) -> pl.Series:
        """As text, with null for a missing value."""
        return self._tidy(cell_text(raw), literal=False)

    def _years(self, raw: pl.Series) -> pl.Series | None:
        """None for plain numbers."""
        numbers = cast_all(raw, pl.Int64) if raw.dtype == pl.String else raw
        if numbers is not None and numbers.dtype.is_numeric() and not cast(float, numbers.max()) > _LAST_YEAR:
            return None
        text = self.written(raw)
        periods = periods_of(text.drop_nulls().unique())
        if all(spelled.isdecimal() and len(spelled) == 4 for spelled in periods):
            return None
        years = {spelled: period.year for spelled, period in periods.items()}
        found = text.replace_strict(years, default=None, return_dtype=pl.Int64)
        refuse(
            found.is_null() & text.is_not_null(),
            "is not a year, a date or a fiscal year such as 2001/02. List codes for missing values under `missing`",
        )
        self.doubts.update(f"holds {period.doubt}." for period in periods.values() if period.doubt)
        return found

    def evidence(self, raw: pl.Series) -> Evidence:
        text = raw.struct.field("text") if raw.dtype == pl.Struct else raw
        if text.dtype != pl.String or self.kind in ("id", "label", "text") or (self.kind == "any" and self.typed):
            return Evidence()
        if self.calendar or self.kind == "year":
            return Evidence()
        text = self._undressed(self._tidy(text))
        # A code such as 03.1980 says nothing about how numbers are written.
        return (
            Evidence(words=True) if self.kind == "any" and self._has_zeros(text) else Evidence.of(text, self.thousands)
        )

    def _from_cells(self, text: pl.Series, number: pl.Series) -> pl.Series:
        if self.kind == "id":
            refuse(number.abs() >= 1e15, "has more digits than a spreadsheet keeps. Store the ids as text")
        words, numbers = self.convert(text), self.convert(number)
        if words.null_count() == words.len():
            return numbers
        if not words.dtype.is_numeric() and numbers.null_count() < numbers.len():
            words, numbers = self._tidy(text), as_text(numbers)
        return pl.select(pl.coalesce(words, numbers)).to_series()

    def _from_typed(self, raw: pl.Series) -> pl.Series:
        if raw.dtype.is_nested() or raw.dtype == pl.Object:
            raise Fault(raw.is_not_null(), "holds lists or objects, not plain values")
        if raw.dtype.is_decimal() or raw.dtype in (pl.UInt64, pl.Int128, pl.UInt128):
            return self._from_wide(raw)
        if raw.dtype.is_numeric():
            values = self._without_codes(raw.fill_nan(None) if raw.dtype.is_float() and raw.is_nan().any() else raw)
            return as_text(values) if self.kind in ("label", "text") else self._shaped(values)
        if self.kind in ("label", "text") or (self.kind == "id" and raw.dtype != pl.Boolean):
            return raw.cast(pl.String)
        if self.kind == "any":
            return raw.dt.cast_time_unit("us") if raw.dtype == pl.Datetime else raw
        if raw.dtype != pl.Boolean:
            raise Fault(raw.is_not_null(), "holds dates or times, not numbers")
        return self._shaped(raw.cast(pl.Int64))

    def _from_wide(self, raw: pl.Series) -> pl.Series:
        """Types whose values may not fit Int64. Through text, each stays exact or is rounded only once."""
        text = raw.cast(pl.String).str.replace(r"\.0*$", "")
        whole = text.cast(pl.Int64, strict=False)
        if whole.null_count() == text.null_count():
            return self._from_typed(whole)
        exact = self.kind in ("id", "label", "text") or (self.kind == "any" and not text.str.contains(r"\.").any())
        return self._tidy(text) if exact else self._from_typed(text.cast(pl.Float64))

    def _from_text(self, raw: pl.Series) -> pl.Series:
        if self.kind == "id":
            return self._ids(raw)
        if self.kind in ("label", "text") or (self.kind == "any" and self.typed):
            return composed(self._tidy(raw))
        text = raw
        numbers = self._plain_numbers(text)
        if numbers is None:
            text = self._tidy(raw)
            numbers = self._plain_numbers(text)
        if numbers is None:
            numbers = self._written_numbers(text)
        if self.kind == "any" and (numbers is None or self._are_codes(text, numbers)):
            return typed_words(self._tidy(raw))
        assert numbers is not None
        numbers = self._without_codes(numbers)
        if self.kind == "percent":
            # A value with the sign is divided already.
            return self._shaped(numbers).zip_with(~text.str.ends_with("%"), numbers.cast(pl.Float64))
        return self._shaped(numbers)

    def _plain_numbers(self, text: pl.Series) -> pl.Series | None:
        """The fast way, for numbers as a program writes them."""
        if (whole := cast_all(text, pl.Int64)) is not None:
            return whole
        if self.decimal is None and Evidence.of(text.head(SAMPLE), self.thousands).marks == {"."}:
            self.decimal = "."
        numbers = cast_all(text, pl.Float64) if self.decimal == "." else None
        return numbers if numbers is not None and numbers.is_finite().all() else None

    def _written_numbers(self, text: pl.Series) -> pl.Series | None:
        if self.kind == "any" and Evidence.of(self._undressed(text.head(SAMPLE)), self.thousands).words:
            return None
        text = self._undressed(text)
        if self.decimal is None:
            found = Evidence.of(text, self.thousands)
            if self.kind == "any" and found.words:
                return None
            if found.marks:
                self.decimal = min(found.marks, key=lambda mark: (~Notation(mark, self.thousands).fits(text)).sum())
            elif found.open and not found.words:
                self.decimal = self.settle(self)
                if self.decimal is None:
                    return None
        notation = Notation(self.decimal or ".", self.thousands)
        unfit = ~notation.fits(text)
        if self.kind == "any" and unfit.any():
            return None
        marked = f" with the decimal mark '{self.decimal}'" if self.decimal else ""
        other = f'set types = {{ {self.name} = "text" }}' if self.kind == "numeric" else "check `decimal`"
        refuse(unfit, f"is not a number{marked}. List codes for missing values under `missing`, or {other}")
        plain = notation.plain(text)
        return whole if (whole := cast_all(plain, pl.Int64)) is not None else plain.cast(pl.Float64)

    def _are_codes(self, text: pl.Series, numbers: pl.Series) -> bool:
        """Whether reading as numbers would lose leading zeros or the last of many digits."""
        if self._has_zeros(text):
            return True
        return numbers.dtype.is_float() and text.filter(numbers.abs() >= 2.0**63).str.contains("^[0-9]+$").any()

    def _has_zeros(self, text: pl.Series) -> bool:
        """Leading ones, which are not padding."""
        return (
            not self.zero_padded
            and text.filter(text.str.starts_with("0") & (text.str.len_bytes() > 1)).str.contains("^0[0-9]").any()
        )

    def _ids(self, text: pl.Series) -> pl.Series:
        if self.typed:
            return self._tidy(text)
        if (whole := exact_integers(text)) is None:
            text = mended_ids(self._tidy(text), self.name)
            whole = exact_integers(text)
        return text if whole is None else self._without_codes(whole)

    def _tidy(self, text: pl.Series, literal: bool = True) -> pl.Series:
        """Without stray spaces, and with null for whatever stands for a missing value."""
        text = text.str.strip_chars(BLANKS)
        literal &= self.kind == "text" or (self.typed and self.kind in ("id", "any", "label"))
        gone = text.is_in(["", *(code for code in self.codes if isinstance(code, str)), *([] if literal else _NOTHING)])
        if numbers := [code for code in self.codes if not isinstance(code, str)]:
            gone |= text.is_in([str(code) for code in numbers]) | among(text.cast(pl.Int64, strict=False), numbers)
        return without(text, gone)

    def _undressed(self, text: pl.Series) -> pl.Series:
        return undressed(text, percent=self.kind not in ("number", *WHOLE))

    def _without_codes(self, numbers: pl.Series) -> pl.Series:
        codes: list[int | float] = []
        for code in self.codes:
            with suppress(ValueError):
                codes.append((int(code) if code.isdecimal() else float(code)) if isinstance(code, str) else code)
        return without(numbers, among(numbers, codes)) if codes else numbers

    def _shaped(self, numbers: pl.Series) -> pl.Series:
        if numbers.dtype.is_float() and not (finite := numbers.is_finite()).all():
            if self.kind != "any":
                raise Fault(~finite, 'is infinite. If that stands for a missing value, list "inf" under `missing`')
            numbers = without(numbers, ~finite)
        if self.kind == "percent" or (self.kind == "rate" and numbers.dtype == pl.Float32):
            # Through the decimal digits, so that 42.1% and a single-precision 0.421 are both the double 0.421.
            digits = numbers.cast(pl.String)
            if self.kind == "rate":
                return digits.cast(pl.Float64)
            return (digits + "e-2").cast(pl.Float64, strict=False).fill_null(numbers.cast(pl.Float64) / 100)
        if numbers.dtype == pl.Float32 and self.kind not in ("id", *WHOLE):
            if self.kind == "number" and has_rounded_spike(numbers):
                self.doubts.add(_CENTS_LOST)
            numbers = as_typed(numbers, least=0 if self.kind in FLOATS else _LEAST_AMOUNT)
        if self.kind in FLOATS:
            return numbers.cast(pl.Float64)
        if numbers.dtype.is_integer():
            return numbers.cast(pl.Int64)
        if self.kind in ("id", *WHOLE):
            refuse(numbers != numbers.floor(), "is not a whole number")
            exact = 2.0 ** (24 if numbers.dtype == pl.Float32 else 53)
            refuse(numbers.abs() >= exact, "is too long for the floating-point type that holds it, and may be rounded")
            return numbers.cast(pl.Int64)
        whole = all(is_whole(tried).all() for tried in (numbers.head(SAMPLE), numbers))
        return numbers.cast(pl.Int64 if whole else pl.Float64)
