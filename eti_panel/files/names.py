"""Column names match in any letter case and with stray spaces."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import TypeVar

from eti_panel.errors import StudyError

Value = TypeVar("Value")
BLANKS = " \t\r\n\u00a0\u202f\u2009\u200b\u3000\ufeff"


def tidy(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip(BLANKS))


def folded(name: str) -> str:
    return tidy(name).lower()


def by_name(given: Mapping[str, Value]) -> dict[str, Value]:
    return {folded(name): value for name, value in given.items()}


def renamed(names: Iterable[str], rename: Mapping[str, str]) -> list[str]:
    new = by_name(rename)
    return [new.get(folded(name), tidy(name)) for name in names]


def check_plain(names: Iterable[str]) -> None:
    """Polars takes `*` and `^...$` for patterns, and would work on other columns or on none."""
    for name in names:
        if name == "*" or (name.startswith("^") and name.endswith("$")):
            raise StudyError(
                f"'{name}' cannot name a column, since it reads as a pattern. Choose another name, with `rename` if "
                "it comes from a file."
            )
