"""Turn a path, a glob or a list into the files that it names."""

import glob
import hashlib
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from eti_panel.errors import DataError
from eti_panel.files.formats.labels import CATALOG
from eti_panel.files.years import IN_NAME, Period, years_in_names
from eti_panel.hints import nearest
from eti_panel.options.base import Source

_SLASHES = str.maketrans({"\\": "/", "\n": "/n", "\t": "/t", "\r": "/r", "\b": "/b", "\f": "/f"})
"""Windows paths, including those in which TOML took a backslash and a letter for an escape."""
_HIDDEN = (".", "_", "~$")


@dataclass(frozen=True)
class InputFile:
    """One table to read: a file or a frame."""

    label: str
    """How messages name it."""
    path: Path | None = None
    year: int | None = None
    """From `{year}` in the name."""
    frame: Any = field(default=None, compare=False, repr=False)
    landmarks: tuple[str, ...] = ()
    """Columns that it should have. They tell its header from a title, and its sheet from the others."""
    doubt: str | None = None
    """A warning about the years in the names, on the first file that it concerns."""
    by_hand: bool = False
    """It was typed or downloaded, and may hold notes among its rows."""

    @property
    def constants(self) -> dict[str, str | None]:
        """The columns that a partitioned folder keeps in its paths, as in `year=2005/part-0.parquet`."""
        pairs = (folder.split("=", 1) for folder in Path(self.label).parts[:-1] if "=" in folder)
        return {name: None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for name, value in pairs}


def locate(source: Source, landmarks: tuple[str, ...] = ()) -> list[InputFile]:
    """In the order of the patterns, then of the names. A folder stands for the files in it."""
    if source.frame is not None:
        return [InputFile("The frame", frame=_rereadable(source.frame))]
    found: dict[Path, InputFile] = {}
    for given in source.patterns:
        pattern = os.path.expanduser(given.translate(_SLASHES))  # noqa: PTH111
        doubts: set[str] = set()
        for name, period in _matches(pattern, source.base).items():
            for label in _inside(name, source.base):
                # A link keeps its own name, whose ending may be what tells the format.
                path = (source.base / label).absolute()
                file = InputFile(label, path, period.year if period else None, landmarks=landmarks)
                if period and period.doubt and period.doubt not in doubts:
                    doubts.add(period.doubt)
                    file = replace(file, doubt=f"The names of the files '{pattern}' hold {period.doubt}.")
                found.setdefault(path.resolve(), file)
    return list(found.values())


def _rereadable(frame: Any) -> Any:
    # An Arrow stream can be read only once.
    return frame if type(frame).__module__.split(".")[0] in ("polars", "pandas") else pl.DataFrame(frame)


def _matches(pattern: str, base: Path) -> dict[str, Period | None]:
    if os.path.exists(base / pattern):  # noqa: PTH110
        return {pattern: None}
    folder, slash, name = pattern.replace("{year}", "\0").rpartition("/")
    if "[" not in name:
        # Deliveries change the case of file names, and a year that is passed over would go unnoticed.
        name = re.sub("[a-zA-Z]", lambda letter: f"[{letter[0].lower()}{letter[0].upper()}]", name)
    wildcards = folder + slash + name
    names: dict[str, Period | None] = dict.fromkeys(_glob(wildcards.replace("\0", "[0-9]" * 4), base))
    if "{year}" in pattern:
        spelled = {match: _year(pattern, match, r"\d{4}") for match in names}
        # Beside a wildcard, almost any number in a name would pass for a year of two digits.
        if not (names and re.search(r"[*?[]", Path(pattern).stem)):
            others = (match for match in _glob(re.sub(r"\0\*?", "[0-9]*", wildcards), base) if match not in names)
            spelled |= {match: _year(pattern, match, IN_NAME) for match in others}
        periods = years_in_names(filter(None, spelled.values()))
        names = {match: periods[text] for match, text in spelled.items() if text in periods}
    if not names:
        beside = [Path(other).name for other in glob.glob(f"{glob.escape(folder)}{slash}*", root_dir=base)]  # noqa: PTH207
        raise DataError(f"No file matches '{pattern}' (looked from {base}).{nearest(Path(pattern).name, beside)}")
    return {match: names[match] for match in sorted(sorted(names), key=_natural)}


def _glob(wildcards: str, base: Path) -> list[str]:
    names = [Path(name).as_posix() for name in glob.glob(wildcards, root_dir=base, recursive=True)]  # noqa: PTH207
    return [name for name in names if not Path(name).name.startswith("~$")]


def _inside(name: str, base: Path) -> list[str]:
    folder = base / name
    if not folder.is_dir():
        return [name]
    files = [file.relative_to(folder) for file in folder.rglob("*") if file.is_file()]
    files = [file for file in files if not any(part.startswith(_HIDDEN) for part in file.parts)]
    files = [file for file in files if file.suffix.lower() != CATALOG]
    files = [file for file in files if file.suffix.lower() == ".parquet"] or files
    if not files:
        raise DataError(f"The folder '{name}' holds no files.")
    return sorted(((name / file).as_posix() for file in files), key=_natural)


def _natural(name: str) -> list[str]:
    """Puts part 2 before part 10."""
    return [piece.zfill(20) if piece.isdecimal() else piece for piece in re.split(r"(\d+)", name.lower())]


def _year(pattern: str, name: str, spelling: str) -> str | None:
    """What `{year}` stands for in the name."""
    parts = {"{year}": f"({spelling})", "**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
    pieces = re.split(r"(\{year\}|\*\*/|\*|\?|\[[^]]+\])", Path(pattern).as_posix())
    expression = "".join(parts.get(piece, "." if piece.startswith("[") else re.escape(piece)) for piece in pieces)
    # A wildcard that takes much and one that takes little disagree when the name holds two years.
    matches = [re.fullmatch(form, name, re.IGNORECASE) for form in (expression, expression.replace("*", "*?"))]
    years = {year for match in matches if match for year in match.groups()}
    if len(years) > 1:
        raise DataError(f"The pattern '{pattern}' does not give one year for '{name}'. Spell out more of the name.")
    return years.pop() if years else None


def fingerprint(path: Path) -> str:
    """The SHA-256 of a file's content."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
