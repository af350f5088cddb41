"""Records that add up field by field."""

from dataclasses import dataclass, fields
from typing import Self


@dataclass(frozen=True)
class Totals:
    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))
