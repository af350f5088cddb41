"""The few forms of TOML that a draft is written in."""

import json
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

Value: TypeAlias = str | int | float | Sequence["Value"] | Mapping[str, "Value"]
GUESS = "a guess"


def setting(key: str, value: Value, remark: str = "") -> str:
    return f"{key} = {_value(value)}" + (f"  # {_one_line(remark)}" if remark else "")


def one_or_list(items: Sequence[str]) -> Value:
    return items[0] if len(items) == 1 else items


def comment(text: str) -> list[str]:
    return textwrap.wrap(_one_line(text), 118, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)


def table(lines: Iterable[str], left_out: str | None = None) -> list[str]:
    """With a blank line before it. Given a reason to leave it out, it is commented out below that reason."""
    if left_out is None:
        return ["", *lines]
    return ["", *comment(left_out), *(line if line.startswith("#") else f"# {line}" for line in lines)]


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _value(value: Value) -> str:
    if isinstance(value, str | int | float):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    if isinstance(value, Mapping):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key) for key in value)
        return (
            "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in zip(keys, value.values(), strict=True)) + " }"
        )
    return "[" + ", ".join(map(_value, value)) + "]"
