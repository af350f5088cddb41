"""Stata, SAS and SPSS store a date as a number, which only its display format tells from any other."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from eti_panel.files.formats.labels import format_name

STATA_DAYS_BEFORE_1970 = 3653
"""SAS counts from the same day."""
_SPSS_DAYS_BEFORE_1970 = 141_428
_DAY = 86_400
_SAS_DATE = re.compile(
    "DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|YYMON|QTRR?|YEAR|WEEKDAY|(YY)?WEEK[UVW]"
    "|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|J?NENGO|MINGUO|H(EB)?DATE"
    "|(E|B|IS|ND)8601DA|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|NLDATE[A-Z]*"
)
_SAS_DATETIME = re.compile(
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WEEKV|WKDATX|YEAR|YYQC)|(E|B|IS|ND)8601(DN|DT|DX|DZ|LX)"
    "|[A-Z]{3}DFDT|NLDATM[A-Z]*"
)
_SAS_TIME = re.compile("TIME|TIMEAMPM|HHMM|TOD")
_SPSS_DATES = {20, 23, 24, 28, 29, 30, 38, 39}
"""DATE, ADATE, JDATE, MOYR, QYR, WKYR, EDATE and SDATE."""


@dataclass(frozen=True)
class Clock:
    """What a stored number stands for."""

    dtype: type[pl.DataType]
    ticks_a_day: int = 1
    days_before_1970: int = STATA_DAYS_BEFORE_1970

    def read(self, stored: pl.Expr) -> pl.Expr:
        ticks = stored.cast(pl.Float64).fill_nan(None) - self.days_before_1970 * self.ticks_a_day
        if self.dtype == pl.Date:
            return (ticks // self.ticks_a_day).cast(pl.Int32, strict=False).cast(pl.Date)
        microseconds = (ticks * (_DAY * 10**6 // self.ticks_a_day)).round()
        return microseconds.cast(pl.Int64, strict=False).cast(pl.Datetime("us"))


NUMBER = Clock(pl.Float64)


def clock_of(kind: str, variable: Mapping[str, Any]) -> Clock | None:
    """From polars-readstat's description of a numeric column. None for a time of day, and whatever else it decides."""
    if kind == "sav":
        return Clock(pl.Date, _DAY, _SPSS_DAYS_BEFORE_1970) if variable["format_type"] in _SPSS_DATES else None
    written = variable["format"] or ""
    if kind == "dta":
        if re.match("%-?t[cC]($|.*(DD|dd|YY|yy|NN|nn|[mM]on|JJJ))", written):
            return Clock(pl.Datetime, 1000 * _DAY)
        return Clock(pl.Date) if re.match("%-?t?d", written) else None
    name = format_name(written)
    if _SAS_DATETIME.fullmatch(name):
        return Clock(pl.Datetime, _DAY)
    # A user's format such as YEARGRP or MONTHLY only starts like a date's.
    return Clock(pl.Date) if _SAS_DATE.fullmatch(name) else None if _SAS_TIME.fullmatch(name) else NUMBER
