"""An estimate's coefficients, each with its interval and p-value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from eti_panel.estimators.iv.student import critical_t, two_sided_p
from eti_panel.report.reported import Reported

ELASTICITY = "elasticity"
_CRITICAL_Z = 1.959963984540054


@dataclass(frozen=True)
class Coefficient:
    estimate: float | None
    se: float | None
    ci: tuple[float, float] | None = None
    p_value: float | None = None

    @property
    def t(self) -> float | None:
        return self.estimate / self.se if self.estimate is not None and self.se else None

    @classmethod
    def of(cls, estimate: float | None, se: float | None, df: int | None) -> "Coefficient":
        if estimate is None or not se:
            return cls(estimate, se)
        margin = (critical_t(df) if df else _CRITICAL_Z) * se
        return cls(estimate, se, (estimate - margin, estimate + margin), two_sided_p(estimate / se, df))


def degrees_of_freedom(estimate: Reported) -> int | None:
    """None for the normal. A stored file may give only the clusters, of which the fewest decide."""
    if estimate.regression:
        return estimate.regression["df"] or None
    clusters = estimate.fields.get("clusters")
    return min(clusters.values()) - 1 if estimate.kind == "iv" and isinstance(clusters, dict) else None


def coefficients(estimate: Reported, field: str = "coefficients") -> dict[str, Coefficient]:
    """The field holds a record for each name, or a number whose error is in the field's twin `_se`."""
    values: Mapping[str, Any] = estimate.fields.get(field) or {}
    errors, df = estimate.fields.get(f"{field}_se") or {}, degrees_of_freedom(estimate)
    return {
        name: Coefficient.of(value["estimate"], value.get("se"), df)
        if isinstance(value, dict)
        else Coefficient.of(value, errors.get(name), df)
        for name, value in values.items()
    }


def elasticity(estimate: Reported) -> Coefficient:
    """With the method's own interval, which need not be symmetric."""
    p_value = Coefficient.of(estimate.elasticity, estimate.se, degrees_of_freedom(estimate)).p_value
    return Coefficient(estimate.elasticity, estimate.se, estimate.ci, p_value)


def elasticity_term(estimate: Reported) -> str | None:
    """The coefficient that is the elasticity. None where it is a sum of several, or no coefficient at all."""
    same = (estimate.elasticity, estimate.se)
    return next((name for name, term in coefficients(estimate).items() if (term.estimate, term.se) == same), None)
