"""Wording that several error messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence to append that suggests the closest known name, or nothing when none is close."""
    by_lower = {item.lower(): item for item in known}
    close = get_close_matches(name.lower(), by_lower, n=1, cutoff=0.6)
    return f" Did you mean '{by_lower[close[0]]}'?" if close else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def years_in_words(years: Iterable[int], among: Iterable[int]) -> str:
    listed = sorted(years)
    if len(listed) > 1 and set(listed) == set(among):
        return "every year"
    return ", ".join(map(str, listed[:5])) + " and later years" * bool(listed[5:])
