"""The linkage account: what was read, what matched, and who entered and left."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

LOW_LINK_MATCH = 0.8
LOW_YEAR_MATCH = 0.5


@dataclass(frozen=True)
class YearAccount:
    year: int
    rows_read: int
    persons: int
    entered: int | None
    """People who are absent from the register's previous year. None in its first year."""
    exited: int | None
    """People of the previous year who are absent from this one."""


@dataclass(frozen=True)
class LinkAccount:
    link: str
    rows_read: int
    rows_without_key: int
    duplicates: int
    matched: int
    """Person-years that found a row."""
    match_rate: float
    not_found: int = 0
    """Person-years that have the key and found no row, such as those whose spouse is missing from the register."""


@dataclass(frozen=True)
class Account:
    years: tuple[YearAccount, ...] = ()
    links: tuple[LinkAccount, ...] = ()

    def year_warnings(self) -> list[str]:
        """For studies that follow people over time; a repeated cross section is not meant to match."""
        return [
            f"Under {LOW_YEAR_MATCH:.0%} of the people of {before.year} are found in {after.year}. "
            "Check that the files are complete and code the id in the same way."
            for before, after in pairwise(self.years)
            if (after.exited or 0) > (1 - LOW_YEAR_MATCH) * before.persons
        ]


def year_accounts(read: Mapping[int, int], persons: Counter[int], stayed: Counter[int]) -> tuple[YearAccount, ...]:
    years = sorted(read)
    return tuple(
        YearAccount(year, read[year], persons[year], None, None)
        if before is None
        else YearAccount(year, read[year], persons[year], persons[year] - stayed[year], persons[before] - stayed[year])
        for before, year in pairwise([None, *years])
        if year is not None
    )


def gap_warnings(years: Sequence[int]) -> list[str]:
    """A file that the pattern missed shows as a year without rows. A register of every other year has no gap."""
    step = min((after - before for before, after in pairwise(years)), default=1)
    gaps = [str(year) for year in range(years[0], years[-1], step) if year not in years]
    listed = ", ".join(gaps[:10]) + (" and more" if gaps[10:] else "")
    return [f"The register has no rows for {listed}."] if gaps else []


def link_warnings(link: str, matched: Counter[int], persons: Counter[int]) -> list[str]:
    low = [str(year) for year in sorted(persons) if matched[year] < LOW_LINK_MATCH * persons[year]]
    if not low:
        return []
    when = "every year" if len(low) == len(persons) else ", ".join(low)
    return [
        f"{link} matches under {LOW_LINK_MATCH:.0%} of the person-years in {when}. Check its key and its coverage; "
        "if that is as it should be, set optional = true."
    ]
