"""Keep ids, comments and the server's paths out of the text that a release quotes from the study."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath
from typing import Any

import polars as pl

_TOML_TOKEN = re.compile(r'"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\])*"|\'[^\']*\'|[ \t]*#[^\n]*', re.S)
_SQL_TOKEN = re.compile(
    r"""(?P<comment>--[^\n]*|/\*.*?\*/)"""
    r"""|(?P<literal>[eE]'(?:\\.|''|[^'\\])*'|'(?:''|[^'])*'|\$(?P<tag>\w*)\$.*?\$(?P=tag)\$|\d[\w.]*)"""
    r"""|(?P<name>"(?:""|[^"])*"|\w+)""",
    re.S,
)
_SQL_KEYS = ("where", "treated", "control", "base")
_ABSOLUTE = re.compile(r"/|\\\\|~\w*[/\\]|[A-Za-z]:[/\\\n\t\r\b\f]|\\.+\.[A-Za-z*]\w*$")
"""The last form is a file on the current drive. Without its ending it could be a label in LaTeX."""


class Mask:
    """Rewrites the study, and any text that quotes it."""

    def __init__(self, study_text: str) -> None:
        self._text = study_text
        study = tomllib.loads(study_text)
        self._ids = _id_columns(study)
        self._masked = {text: file_name(text) for _, text in _strings(study)}
        expressions = [text for key, text in _strings(study) if key in _SQL_KEYS]
        for text in (*expressions, *_derived(study).values()):
            self._masked[text] = _without_values(text, literals=self.names_id(_names(text)))
        self._changed = sorted((text for text, new in self._masked.items() if new != text), key=len, reverse=True)
        folders = {folder for _, text in _strings(study) if file_name(text) != text for folder in _folders(text)}
        self._folders = [_any_spelling(folder) for folder in sorted(folders, key=len, reverse=True) if len(folder) > 3]

    def __call__(self, text: str) -> str:
        for original in self._changed:
            text = text.replace(original, self._masked[original])
        for folder in self._folders:
            text = folder.sub(".../", text)
        return text

    def frame(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(pl.col(pl.String).replace(self._masked)) if self._changed else frame

    def names_id(self, columns: Iterable[str]) -> bool:
        return any(name.lower() in self._ids for name in columns)

    def study(self) -> str:
        text = _TOML_TOKEN.sub(lambda found: self._token(found[0]), self._text)
        return re.sub(r"\n{3,}", "\n\n", text).strip()

    def _token(self, token: str) -> str:
        if token.lstrip().startswith("#"):
            return ""
        value = tomllib.loads(f"value = {token}")["value"]
        masked = self._masked.get(value, value)
        return token if masked == value else json.dumps(masked, ensure_ascii=False)


def file_name(path: str) -> str:
    """An absolute path without its folders, which can name a user or a project."""
    return f".../{PurePosixPath(_with_slashes(path)).name}" if _ABSOLUTE.match(path) else path


def _with_slashes(path: str) -> str:
    """In double quotes, TOML takes a backslash and the first letter of `temp` or `new` for a control character."""
    return re.sub(r"[\n\t\r\b\f]", lambda found: json.dumps(found[0])[1:-1], path).replace("\\", "/")


def _folders(pattern: str) -> set[str]:
    """A message names the file that a pattern matched, which shares only the folder with the pattern."""
    folder = re.sub(r"[^/]*([*?{[].*)?$", "", _with_slashes(pattern), count=1)
    return {folder, _with_slashes(os.path.expanduser(folder))}  # noqa: PTH111


def _any_spelling(folder: str) -> re.Pattern[str]:
    """Messages write a folder with either slash, doubled in a quotation, and Windows ignores its case."""
    names = (re.escape(name) for name in re.split("/+", folder) if name != ".")
    return re.compile(r"[/\\]+(?:\.[/\\]+)*".join(names), re.IGNORECASE)


def _strings(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _strings(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _strings(item, key)


def _derived(study: dict[str, Any]) -> dict[str, str]:
    """The expressions of the register's and the panel's derived columns, in order."""
    return {**study.get("columns", {}), **study.get("panel", {}).get("columns", {})}


def _id_columns(study: dict[str, Any]) -> set[str]:
    """The id, the keys of links that are named like one, and the columns derived from either."""
    ids = {name.lower() for _, name in _strings(study.get("register", {}).get("id"))}
    ids |= {name.lower() for key, name in _strings(study.get("link")) if key == "on" and name.lower().endswith("id")}
    for name, expression in _derived(study).items():
        if _names(expression) & ids:
            ids.add(name.lower())
    return ids


def _names(expression: str) -> set[str]:
    names = (found["name"] for found in _SQL_TOKEN.finditer(expression) if found["name"])
    return {name.removeprefix('"').removesuffix('"').replace('""', '"').lower() for name in names}


def _without_values(expression: str, literals: bool) -> str:
    def rewrite(found: re.Match[str]) -> str:
        return "" if found["comment"] else "?" if literals and found["literal"] else found[0]

    masked = _SQL_TOKEN.sub(rewrite, expression)
    # The length of a list of ids is a count of persons.
    return re.sub(r"\?(\s*,\s*\?)+", "?", masked) if masked != expression else expression
