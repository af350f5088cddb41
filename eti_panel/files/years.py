"""A year as it is spelled in a cell, a column's name or a file's name: `2001`, `01`, `2001/02`, `31.12.2001`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from eti_panel.files.dates import MONTHS

IN_NAME = r"(?<![0-9])(?:[0-9]{4}[-_/][0-9]{2}[-_/][0-9]{2}|[0-9]{2,4}[-_/\u2013][0-9]{2,4}|[0-9]{1,8})(?![0-9])"
"""What `{year}` may stand for, beside four digits."""
YEAR_NAMES = (
    "year",
    "yr",
    "tax year",
    "taxyear",
    "fiscal year",
    "income year",
    "aar",
    "år",
    "ar",
    "jaar",
    "jahr",
    "annee",
    "année",
    "vuosi",
)
FISCAL = "fiscal years, each of which counts as its first calendar year: 2001/02 is 2001"
MIDYEAR = "dates or months, each of which counts as its calendar year"
_YEAR = r"((?:18|19|20|21)\d\d)"
_TIME = r"(?:[ t:]\d\d?:\d\d.*)?"
_SPAN = re.compile(r"(?:fy|ty)? ?(\d\d|\d{4}) ?(?:[-_/\u2013]|(?=\d{4}$)) ?(\d\d|\d{4})")
_MONTH = rf"(?:{'|'.join(MONTHS)})[^\W\d_]*\.?"
_PART = rf"(?:[mqkh][1-9]|m?(?:0[1-9]|1[0-2])|{_MONTH})"
_PERIODS = [re.compile(form) for form in (rf"{_YEAR}[-_/. :]?{_PART}", rf"(?:{_PART}|[1-9])[-_/. ]?{_YEAR}")]
_DATES = [
    re.compile(form + _TIME)
    for form in (
        rf"(?P<year>{_YEAR})[-_/.](?P<first>\d\d?)[-_/.](?P<second>\d\d?)",
        rf"(?P<year>{_YEAR})(?P<first>0[1-9]|1[0-2])(?P<second>[0-3]\d)",
        rf"(?P<first>\d\d?|{_MONTH})[-_/. ]+(?P<second>\d\d?|{_MONTH})[-_/., ]+(?P<year>{_YEAR})",
        rf"(?P<first>\d\d?)(?P<second>{_MONTH}|0[1-9]|1[0-2])(?P<year>{_YEAR})",
    )
]
_PIVOT = 50
"""Two digits below this are a year from 2000."""
_NEIGHBOR = 2
"""Some surveys run every other year."""


@dataclass(frozen=True)
class Period:
    year: int
    within: bool = False
    """It is a date, a month or a quarter."""
    doubt: str | None = None
    """Why its calendar year may not be the year that is meant."""


def period_of(text: str) -> Period | None:
    text = text.strip().lower()
    # Publishers mark a provisional year with a star, and the World Bank writes 2001 [YR2001].
    if match := re.fullmatch(r"(?:yr?|ty|cy|(?:tax )?year)? ?(\d{4})(?:[.,]0+|\*+| \[yr\d{4}\])?", text):
        return Period(int(match[1]))
    if match := re.fullmatch(rf"fy ?{_YEAR}", text):
        return Period(int(match[1]), doubt="fiscal years, each of which counts as the year in its name")
    if match := _SPAN.fullmatch(text):
        first = int(match[1]) if len(match[1]) == 4 else _century(int(match[1]))
        if str(first + 1).endswith(match[2]):
            return Period(first, doubt=FISCAL)
    for form in _DATES:
        if match := form.fullmatch(text):
            parts = sorted(MONTHS.get(part[:3]) or int(part) for part in (match["first"], match["second"]))
            if 1 <= parts[0] <= 12 and parts[1] <= 31:
                return Period(int(match["year"]), True, None if parts in ([1, 1], [12, 31]) else MIDYEAR)
    for form in _PERIODS:
        if match := form.fullmatch(text):
            return _month(text, match[1])
    return None


def periods_of(texts: Iterable[str]) -> dict[str, Period]:
    """Those that can be read. Whether 2001-02 is a fiscal year or February shows only beside the others."""
    found = {text: period_of(text) for text in dict.fromkeys(texts)}
    pairs = [match for text in found if (match := re.fullmatch(rf"{_YEAR}[-_/]?(\d\d)", text))]
    spans = {pair[0]: Period(int(pair[1]), doubt=FISCAL) for pair in pairs if str(int(pair[1]) + 1).endswith(pair[2])}
    months = {pair[0]: _month(pair[0], pair[1]) for pair in pairs if 1 <= int(pair[2]) <= 12}
    found.update(spans)
    if months.keys() - spans.keys():
        found.update(months)
    return {text: period for text, period in found.items() if period}


def _month(text: str, year: str) -> Period:
    """Or quarter. A register is often dated by its last month."""
    return Period(int(year), True, None if re.fullmatch(r"\d{4}\D*12", text) else MIDYEAR)


def years_in_names(spellings: Iterable[str]) -> dict[str, Period]:
    """Of what `{year}` matched in the names of files or columns, whatever stands for a year.

    Beside years of four digits, another spelling counts only where it extends their run, as 99 does before 2000.
    """
    spellings = list(dict.fromkeys(spellings))
    plain = {text: Period(int(text)) for text in spellings if re.fullmatch("[0-9]{4}", text)}
    if any(not 1800 <= period.year < 2200 for period in plain.values()) and all(
        (int(text[:2]) + 1) % 100 == int(text[2:]) for text in plain
    ):
        return {text: Period(_century(int(text[:2])), doubt=FISCAL) for text in plain}
    others = periods_of(text for text in spellings if text not in plain)
    # With 9 among them, 10 and 11 number waves or parts.
    if not any(len(text) == 1 for text in spellings):
        others |= {text: Period(_century(int(text))) for text in spellings if re.fullmatch("[0-9]{2}", text)}
    if not plain:
        return others
    found = dict(plain)
    while True:
        years = {period.year for period in found.values()}
        near = {year + step for year in years for step in range(-_NEIGHBOR, _NEIGHBOR + 1)} - years
        if not (more := {text: period for text, period in others.items() if period.year in near and not period.within}):
            return found
        found |= more


def _century(digits: int) -> int:
    return digits + (2000 if digits < _PIVOT else 1900)
