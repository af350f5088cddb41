"""Records that add up field by field."""

from dataclasses import dataclass, fields
from typing import Self


@dataclass(frozen=True)
class Totals:
    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, own.name) + getattr(other, own.name) for own in fields(self)))
