"""Exact conversions of whole columns."""

import polars as pl

SAMPLE = 64
"""So many values are tried first, which spares most of the conversions that would fail."""
CELL = pl.Struct({"text": pl.String, "number": pl.Float64})
"""A spreadsheet's column, in which each cell has a type of its own."""
_TOTALS = ["total", "totals", "grand total", "sum", "totaal", "totalt", "i alt", "summe", "gesamt", "summa"]


class Fault(Exception):
    """Some values cannot be read. The reader adds where they are."""

    def __init__(self, rows: pl.Series, problem: str) -> None:
        self.rows, self.problem = rows.fill_null(False), problem


def refuse(rows: pl.Series, problem: str) -> None:
    if rows.any():
        raise Fault(rows, problem)


def cast_all(text: pl.Series, dtype: type[pl.DataType]) -> pl.Series | None:
    """None unless every value converts."""
    for tried in (text.head(SAMPLE), text):
        if (values := tried.cast(dtype, strict=False)).null_count() > tried.null_count():
            return None
    return values


def exact_integers(text: pl.Series) -> pl.Series | None:
    """The numbers, if they are written back exactly as the text is."""
    for tried in (text.head(SAMPLE), text):
        # Signs and zeros sort before the other digits.
        if tried.filter(tried < "1").str.contains("^(?:[+]|-0|0.)").any():
            return None
    return cast_all(text, pl.Int64)


def is_whole(numbers: pl.Series) -> pl.Series:
    return (numbers == numbers.floor()) & (numbers.abs() < 2.0**53)


def as_typed(numbers: pl.Series, least: float) -> pl.Series:
    """Single precision as double, with the decimals that were typed: 8580.15 is stored as 8580.150390625."""
    exact = typed = numbers.cast(pl.Float64)
    for decimals in (3, 2, 1):
        rounded = exact.round(decimals)
        typed = rounded.zip_with((rounded.cast(pl.Float32) == numbers).fill_null(False), typed)
    return typed.zip_with((exact.abs() >= least).fill_null(False), exact) if least else typed


def has_rounded_spike(numbers: pl.Series) -> bool:
    """Whether many share a single-precision amount that is too large for its cents to be known."""
    tried = numbers.gather_every(max(len(numbers) // 20_000, 1))
    large = tried.filter((tried.abs() >= 2**17) & (tried != tried.floor()))
    return bool((large.unique_counts() >= max(10, len(tried) / 1000)).any())


def as_text(numbers: pl.Series) -> pl.Series:
    if not numbers.dtype.is_float():
        return numbers.cast(pl.String)
    whole = is_whole(numbers).fill_null(False)
    return numbers.cast(pl.Int64, strict=False).cast(pl.String).zip_with(whole, numbers.cast(pl.String))


def cell_text(raw: pl.Series) -> pl.Series:
    """A raw column of any type, as it would be typed. Values that have no such form are null."""
    if raw.dtype == CELL:
        return raw.struct.field("text").fill_null(as_text(raw.struct.field("number"))).alias(raw.name)
    if raw.dtype.is_nested() or raw.dtype == pl.Object:
        return pl.repeat(None, raw.len(), dtype=pl.String, eager=True).alias(raw.name)
    return as_text(raw.fill_nan(None) if raw.dtype.is_float() else raw)


def typed_words(text: pl.Series) -> pl.Series:
    first = text.drop_nulls().head(SAMPLE)
    if all(tried.str.contains("^(?i:true|false)$").all() for tried in (first, text)):
        return text.str.len_bytes() == len("true")
    if all(tried.str.contains(r"^[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T]00:00:00)?$").all() for tried in (first, text)):
        dates = text.str.head(10).str.to_date("%Y-%m-%d", strict=False)
        if dates.null_count() == text.null_count():
            return dates
    return composed(text)


def composed(text: pl.Series) -> pl.Series:
    """With each accented letter as one character. Some systems store a letter and its accent apart."""
    return text.str.normalize() if text.str.contains(r"[\p{M}\u1100-\u11ff]").any() else text


def among(numbers: pl.Series, codes: list[int | float]) -> pl.Series:
    if numbers.dtype.is_float():
        # In the column's own precision: a single-precision 999999999 is stored as 1e9.
        return numbers.is_in(pl.Series([float(code) for code in codes]).cast(numbers.dtype).implode())
    whole = [int(code) for code in codes if abs(code) < 2**63 and code == int(code)]
    return numbers.cast(pl.Int64).is_in(pl.Series(whole, dtype=pl.Int64).implode()).fill_null(False)


def without(values: pl.Series, gone: pl.Series) -> pl.Series:
    return values.set(gone.fill_null(False), None) if gone.any() else values


def mended_ids(text: pl.Series, name: str) -> pl.Series:
    """Undo what programs do to an id that they take for a number, or refuse where that cannot be undone."""
    if not text.str.contains("[.,+=' \u00a0\u202f]").any():
        return _without_totals(text)
    # pandas writes 7 as 7.0, SPSS as 7,00, R writes 100000 as 1e+05, and exports for Excel write 007 as ="007".
    text = text.str.replace(r'^([0-9]+)[.,]00?$|^="(.+)"$', "${1}${2}")
    round_ids = text.str.contains(r"^[1-9]e\+(0[0-9]|1[0-4])$").fill_null(False)
    text = as_text(text.cast(pl.Float64, strict=False)).zip_with(round_ids, text) if round_ids.any() else text
    refuse(text.str.contains(r"^[0-9]([.,][0-9]+)?[eE]\+[0-9]+$"), "was rounded to scientific notation")
    refuse(
        text.str.contains("^[1-9][0-9]{0,2}([.,' \u00a0\u202f][0-9]{3})+$"),
        f'may be a number with marks between thousands. Set types = {{ {name} = "number" }}, or "text" if it is not',
    )
    return _without_totals(text)


def _without_totals(text: pl.Series) -> pl.Series:
    refuse(
        text.is_in([form(word) for word in _TOTALS for form in (str.lower, str.upper, str.capitalize)]),
        "marks a row of totals, not a person. Delete the row",
    )
    return text
