"""What a test adds to a finding."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

SIGNIFICANCE = 0.01
LEAST_MOVE = 0.02
"""On millions of people any test rejects. So a warning also needs a fault that can move the elasticity this far."""


@dataclass(frozen=True)
class Verdict:
    fields: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    support: Mapping[tuple[str, ...], int] = field(default_factory=dict)

    def __add__(self, other: "Verdict") -> "Verdict":
        return Verdict(
            {**self.fields, **other.fields}, self.warnings + other.warnings, {**self.support, **other.support}
        )


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
