"""Read a study file, however an editor saved it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from eti_panel.errors import StudyError
from eti_panel.files.formats.text import marked_encoding, western_text
from eti_panel.study.options import Study

_SLIPS = {
    "[\u201c\u201d\u201e\u2018\u2019\u00ab\u00bb]": "The line has curly quotation marks; use straight ones.",
    "[\u00a0\u202f\u200b\u3000\ufeff]": "The line has an invisible or non-breaking space; use an ordinary one.",
    r'"[^"]*\\': r"In double quotes a backslash is an escape; write paths with /, or in single quotes as 'a\b'.",
    r"=\s*[-+]?\d+[, ]\d": "Write numbers with a decimal point and without marks between thousands.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[^\W\d]": "Text needs quotation marks.",
}


def study_text(path: Path) -> str:
    return _decoded(path)[0]


def study_tables(path: Path) -> dict[str, Any]:
    """The file's content, before any key is checked."""
    text, guessed = _decoded(path)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise StudyError(f"{path.name} is not valid TOML: {error}.{_advice(text, str(error))}") from None
    # In a comment the code page does not matter; in a name or a condition, a wrong guess would select other rows.
    if guessed and not json.dumps(tables, ensure_ascii=False, default=str).isascii():
        raise StudyError(
            f"{path.name} has letters beyond ASCII in an encoding that it does not name. Save it as UTF-8."
        )
    return tables


def load_study(path: Path) -> Study:
    return Study.parse(study_tables(path), path.resolve().parent)


def _decoded(path: Path) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise StudyError(f"The study file {path} cannot be read: {error.strerror}.") from None
    try:
        text, guessed = data.decode(marked_encoding(data) or "utf-8"), False
    except UnicodeDecodeError:
        text, guessed = western_text(data), True
    if "\0" in text:
        raise StudyError(f"{path.name} is not a text file. Give the study file, which is in TOML.")
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")), guessed


def _advice(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if error.startswith(("Cannot overwrite", "Cannot declare")):
        return " A key or a table appears twice; tables that repeat take double brackets, as in [[iv]]."
    return next((f" {advice}" for slip, advice in _SLIPS.items() if re.search(slip, line)), "")
