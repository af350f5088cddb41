"""Read a study file."""

import tomllib
from pathlib import Path

from eti_panel.errors import StudyError
from eti_panel.options.study import Study


def study_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise StudyError(f"The study file {path} cannot be read: {error.strerror}.") from None


def load_study(path: Path) -> Study:
    try:
        return Study.parse(tomllib.loads(study_text(path)), path.resolve().parent)
    except tomllib.TOMLDecodeError as error:
        raise StudyError(f"{path.name} is not valid TOML: {error}") from None
