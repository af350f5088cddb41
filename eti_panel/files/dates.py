"""Dates as people type them: `31.01.1970`, `1/31/1970`, `31JAN1970`, `19700131`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from eti_panel.files.series import Fault, refuse

_TIME = r"(?:[ T:]\d\d?:\d\d.*)?$"
_YEAR, _TWO, _WORD, _GAP = r"(?P<year>\d{4})", r"\d\d?", r"(?P<month>\p{L}{3,})", "[-./, ]"
_CERTAIN = (
    rf"^{_YEAR}{_GAP}(?P<month>{_TWO}){_GAP}(?P<day>{_TWO})",
    rf"^(?P<day>{_TWO})(?:st|nd|rd|th)?{_GAP}*{_WORD}{_GAP}*{_YEAR}",
    rf"^{_WORD}{_GAP}*(?P<day>{_TWO})(?:st|nd|rd|th)?{_GAP}+{_YEAR}",
)
_ORDERS = {
    "%d.%m.%Y": rf"^(?P<day>{_TWO}){_GAP}+(?P<month>{_TWO}){_GAP}+{_YEAR}",
    "%m/%d/%Y": rf"^(?P<month>{_TWO}){_GAP}+(?P<day>{_TWO}){_GAP}+{_YEAR}",
    "%Y%m%d": rf"^{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
    "%d%m%Y": rf"^(?P<day>{_TWO})(?P<month>\d\d){_YEAR}",
    "%m%d%Y": rf"^(?P<month>{_TWO})(?P<day>\d\d){_YEAR}",
}
"""The forms of which a column holds just one."""
_MONTH_NAMES = "jan jän,feb fév,mar mär mrt,apr avr,may maj mai mei,jun,jul,aug aoû,sep,oct okt,nov,dec dez des déc"
MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}
"""By their first three letters."""
_FIRST_YEAR, _LAST_YEAR, _NEVER = 1800, 2199, 9999
TWO_DIGITS = "has years of two digits. Each date is taken to be the latest that is not in the future."


@dataclass
class Calendar:
    """Reads one column of one file, batch by batch."""

    name: str
    form: str | None
    """The user's format."""
    whole_column: Callable[[], Iterable[pl.Series]] = field(repr=False)
    orders: list[str] = field(default_factory=lambda: list(_ORDERS))
    """Those that fit all the values so far."""
    scanned: bool = False

    def read(self, text: pl.Series) -> pl.Series:
        values = text.drop_nulls().unique()
        dates = self._formatted(values, self.form) if self.form else self._detected(values)
        read = text.replace_strict(values, dates, default=None, return_dtype=pl.Date) if values.len() else text
        wanted = f"a date of the form {self.form}" if self.form else "a date in one form, with a year of four digits"
        refuse(
            read.is_null() & text.is_not_null(),
            f"is not {wanted}. List codes for missing values under `missing`, or give the format, as in "
            f'types = {{ {self.name} = "%d.%m.%y" }}',
        )
        return read.cast(pl.Date)

    def _formatted(self, values: pl.Series, form: str) -> pl.Series:
        # A date that is stored as a number has lost its leading zero.
        width = len(date(2000, 10, 10).strftime(form))
        padded = values.str.zfill(width).zip_with(values.str.contains(rf"^\d{{{width - 1}}}$"), values)
        dates = padded.str.strptime(pl.Date, form, strict=False)
        if "%y" in form:
            dates = dates.dt.offset_by("100y").zip_with(dates.dt.year() < 2000, dates)
            dates = dates.dt.offset_by("-100y").zip_with(dates > date.today(), dates)
        # The date cells of a spreadsheet come year first, however they are shown.
        return _plausible(dates).fill_null(_parsed(values, _CERTAIN[0]))

    def _detected(self, values: pl.Series) -> pl.Series:
        certain = _certain(values)
        if not certain.has_nulls():
            return certain
        readings = self._narrow(values)
        if not _agree(readings) and not self.scanned:
            self.scanned = True
            for text in self.whole_column():
                self._narrow(text.drop_nulls().unique())
                if len(self.orders) == 1:
                    break
            readings = [certain.fill_null(_parsed(values, _ORDERS[order])) for order in self.orders]
        if not _agree(readings):
            mark = values.filter(certain.is_null()).str.extract(f"({_GAP})")[0] or ""
            forms = " or ".join(f'"{order.replace(".", mark).replace("/", mark)}"' for order in self.orders[:2])
            raise Fault(
                pl.Series([True]),
                f"has dates in which day and month could be swapped. Under `types`, set {self.name} = {forms}",
            )
        return readings[0]

    def _narrow(self, values: pl.Series) -> list[pl.Series]:
        """Keeps the orders that read most of the values, and returns their readings."""
        certain = _certain(values)
        readings = {order: certain.fill_null(_parsed(values, _ORDERS[order])) for order in self.orders}
        fewest = min(dates.null_count() for dates in readings.values())
        self.orders = [order for order, dates in readings.items() if dates.null_count() == fewest]
        return [readings[order] for order in self.orders]


def _agree(readings: list[pl.Series]) -> bool:
    return all(dates.equals(readings[0]) for dates in readings[1:])


def _certain(values: pl.Series) -> pl.Series:
    return pl.select(pl.coalesce(_parsed(values, pattern) for pattern in _CERTAIN)).to_series()


def _parsed(values: pl.Series, pattern: str) -> pl.Series:
    parts = values.str.extract_groups(pattern + _TIME).struct.unnest()
    month = pl.col("month").str.head(3).str.to_lowercase().replace({name: str(i) for name, i in MONTHS.items()})
    written = parts.select(pl.concat_str("year", month, "day", separator="-")).to_series()
    return _plausible(written.str.to_date("%Y-%m-%d", strict=False))


def _plausible(dates: pl.Series) -> pl.Series:
    """Databases end an open spell in the year 9999."""
    years = dates.dt.year()
    return pl.select(pl.when(years.is_between(_FIRST_YEAR, _LAST_YEAR) | (years == _NEVER)).then(dates)).to_series()
