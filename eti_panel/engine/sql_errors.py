"""Why an expression cannot be computed, in a user's words."""

import re
from collections.abc import Iterable

import polars as pl


def cause(message: str) -> str:
    """DuckDB's message about an expression that no rows could satisfy, as a sentence to append."""
    if found := re.search(r"(Function|Type) with name (\S+) does not exist", message):
        close = re.search(r'Did you mean "(\w+)"', message)
        return f" SQL has no {found[1].lower()} `{found[2]}`." + (f" Did you mean `{close[1]}`?" if close else "")
    if found := re.search(r"argument types '(.+?)\((.*?)\)'|Macro \"?(\w+)", message):
        name = (found[1] or found[3]).strip('"').replace("!~~", "not like").replace("~~", "like")
        given = [_in_words(kind) for kind in (found[2] or "").split(", ") if kind]
        return f" `{name}` does not take {' and '.join(given) or 'these arguments'}."
    if found := re.search(r"Cannot (compare|mix) values of type (\w+).*? and (?:type )?(\w+)", message):
        verb = "compares" if found[1] == "compare" else "mixes"
        return f" It {verb} {_in_words(found[2])} with {_in_words(found[3])}. Text goes in single quotes."
    return f" {message.splitlines()[0].partition('Error: ')[2].rstrip('.!')}."


def _in_words(kind: str) -> str:
    words = {"VARCHAR|STRING": "text", "BOOL": "true or false", "DATE|TIME": "a date", "INT": "a whole number"}
    return next((word for pattern, word in words.items() if re.search(pattern, kind)), "a number")


def types(columns: Iterable[pl.Series]) -> str:
    """A sentence about the columns that are not numbers, since those are the usual cause."""
    held = [
        f"'{column.name}' holds {'text' if column.dtype == pl.String else _in_words(str(column.dtype).upper())}"
        for column in columns
        if not column.dtype.is_numeric()
    ]
    return f" Here {' and '.join(held)}; `types` or cast(... as ...) changes that." if held else ""
