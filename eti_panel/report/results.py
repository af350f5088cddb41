"""Results as Python users meet them."""

from collections.abc import Sequence
from dataclasses import dataclass

from eti_panel.findings import Finding


@dataclass(frozen=True)
class Results:
    estimates: Sequence[Finding]

    @classmethod
    def of(cls, findings: Sequence[Finding]) -> "Results":
        return cls(findings)

    def __str__(self) -> str:
        return "\n".join(f"{e.name} {e.group or ''} {e.elasticity} ({e.se}) n={e.n}" for e in self.estimates)
