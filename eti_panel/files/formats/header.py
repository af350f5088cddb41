"""Find the header among the first rows of a text file or a sheet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from eti_panel.errors import DataError
from eti_panel.files import limits
from eti_panel.files.names import folded, renamed, tidy
from eti_panel.files.years import period_of

_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*%?")
_AMOUNT = re.compile(r"(?:[^\w\s]{1,2}|[A-Z]{3}|kr\.?)? ?\d[\d.,'\s]*(?:[eE][-+]?\d+)? ?[^\w\s]{0,2}")
_FEW_WORDS_AND_A_NUMBER = re.compile(r"(?:\S+\s+){0,3}[^\w\s]{0,2}\d\S*(?:\s+\S+){0,3}")
_NOTE = re.compile(
    r"(?:sources?|notes?|n\.?b|kilde|källa|quelle|bron|anm)\b|(?:(?:last|latest|next) )?(?:update|release)"
    r"|\*|#\s|\(?\d\)\s",
    re.IGNORECASE,
)
YEARS_ACROSS = "{year}"
"""As a landmark: years, months or quarters side by side may be the header."""
_DATA_ROWS = 8
_YEAR = re.compile(r"(19|20)\d\d")
_DIGITS = re.compile(r"[0-9a-fA-F]{16,}|\d+")
"""A run of digits, or a hashed id."""


@dataclass(frozen=True, order=True)
class Header:
    """Ordered by how convincing it is."""

    landmarks: int
    """How many of the expected columns it names."""
    fits: bool
    """It has several fields, none a number, and the next row has as many."""
    row: int


def filled(row: Sequence[str]) -> list[str]:
    return [field for field in map(tidy, row) if field]


def is_note(row: Sequence[str]) -> bool:
    """Of a row in a typed table. One that could be a mistyped bracket is no note, and so is refused, not lost."""
    fields = filled(row)
    amounts = sum(bool(_AMOUNT.fullmatch(field)) for field in fields)
    if not fields or (_NOTE.match(fields[0]) and amounts < 2):
        return True
    worded = len(fields) > 1 and any(map(_FEW_WORDS_AND_A_NUMBER.fullmatch, fields))
    return not (amounts or worded or period_of(fields[0]))


def enough(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the header must be among these rows."""
    return len(rows) >= limits.TITLE_ROWS or (len(rows) % _DATA_ROWS == 0 and all(map(_is_data, rows[-_DATA_ROWS:])))


def find_header(rows: Sequence[Sequence[str]], landmarks: Sequence[str], rename: Mapping[str, str]) -> Header:
    """`rows` all hold something. The header names most `landmarks`; failing that, it is the first full row of words."""
    expected = set(map(folded, landmarks))
    named = [len(expected.intersection(map(folded, renamed(row, rename)))) for row in rows]
    if YEARS_ACROSS in expected:
        named = [count + 2 * _has_years_across(row) for count, row in zip(named, rows, strict=True)]
        first = next((i for i, row in enumerate(rows) if _is_observation(row)), 0)
        if first and not max(named):
            named[first - 1] = 1
    widths = [len(filled(row)) for row in rows]
    if max(named):
        best = max(range(len(rows)), key=lambda i: (named[i], _fits(rows, i), widths[i]))
        # Each block of a typed table may repeat it.
        best = rows.index(rows[best])
    else:
        usual = sorted(widths)[len(widths) // 2]
        full = [i for i, row in enumerate(rows) if widths[i] >= usual and not _is_data(row)]
        best = next((i for i in full if _fits(rows, i)), full[0] if full else 0)
    return Header(named[best], _fits(rows, best), best)


def check_header(rows: Sequence[Sequence[str]], header: Header, label: str) -> None:
    """Rows of data must never pass for a title or for names: they would be lost, or shown in a message."""
    width = len(filled(rows[header.row]))
    above = any(_is_data(row) and len(filled(row)) >= max(width - 1, 3) for row in rows[: header.row])
    names, *below = rows[header.row :]
    if above or (not header.landmarks and (_is_data(names) or any(_alike(names, row) for row in below))):
        raise DataError(
            f"{label} has no row of column names above its first data. Add one; for fixed-width text, set `layout`."
        )


def _has_years_across(row: Sequence[str]) -> bool:
    periods = {field for field in filled(row) if (period := period_of(field)) and 1900 <= period.year < 2100}
    return len(periods) > 2 and not any(_NUMBER.fullmatch(field) for field in filled(row) if field not in periods)


def _is_observation(row: Sequence[str]) -> bool:
    """A period, and a number after it."""
    fields = filled(row)
    return len(fields) > 1 and bool(_NUMBER.fullmatch(fields[-1])) and any(map(period_of, fields[:-1]))


def _alike(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether a field differs from the one below only in its digits, as ids, dates and amounts do."""
    return any(
        _DIGITS.search(upper) and not _YEAR.fullmatch(upper) and _DIGITS.sub("0", upper) == _DIGITS.sub("0", lower)
        for upper, lower in zip(map(tidy, first), map(tidy, second), strict=False)
    )


def _fits(rows: Sequence[Sequence[str]], i: int) -> bool:
    following = rows[min(i + 1, len(rows) - 1)]
    width = len(filled(rows[i]))
    return width > 1 and not _is_data(rows[i]) and len(filled(following)) <= len(rows[i]) and width <= len(following)


def _is_data(row: Sequence[str]) -> bool:
    """Several years side by side are the names of a wide table."""
    numbers = [field for field in map(str.strip, row) if _NUMBER.fullmatch(field)]
    return bool(numbers) and not (len(numbers) > 1 and all(map(_YEAR.fullmatch, numbers)))
