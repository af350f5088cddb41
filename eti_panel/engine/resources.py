"""Find the top-level `sql/` and `schemas/` folders, in a wheel or in a checkout."""

from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def folder(name: str) -> Path:
    in_checkout = PACKAGE.parent / name
    shipped = PACKAGE / "_resources" / name
    return shipped if shipped.is_dir() else in_checkout


@cache
def text(kind: str, name: str) -> str:
    return (folder(kind) / name).read_text(encoding="utf-8")
