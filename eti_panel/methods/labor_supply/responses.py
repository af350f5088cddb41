"""Wage elasticities and a reform's effects, with their bootstrap errors."""

from typing import Any

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.methods.labor_supply.effects import MARGINS, OUTCOMES, REACH, Effects
from eti_panel.methods.labor_supply.fitted import Fitted


def bootstrap_se(values: Floats, reach: float = 1.0) -> float | None:
    """`values` holds the estimate, then its replications at the share `reach` of their steps."""
    return float(np.std(values[1:], ddof=1)) / reach if len(values) > 2 else None


def mean_outcomes(effects: Effects, deciles: slice = slice(None)) -> dict[str, dict[str, float | None]]:
    """Each outcome's mean for a person of some deciles."""
    means = effects.outcomes[..., deciles].sum(axis=-1) / effects.weight[:, deciles].sum(axis=-1)[:, None, None]
    return {
        name: {
            "before": float(before[0]),
            "after": float(after[0]),
            "change": float(after[0] - before[0]),
            "se": bootstrap_se(after - before, REACH),
        }
        for name, (before, after) in zip(OUTCOMES, means.transpose(2, 1, 0), strict=True)
    }


def top_shares(effects: Effects) -> dict[tuple[str, ...], float]:
    parts = zip(OUTCOMES, effects.top, effects.absolute, strict=True)
    return {("reform", name): float(top / total) for name, top, total in parts if total}


def response_fields(fitted: Fitted, effects: Effects) -> dict[str, Any]:
    margins = dict(zip(MARGINS, effects.elasticities.T / effects.weight.sum(axis=1), strict=True))
    fields: dict[str, Any] = {
        "wage_elasticity": {name: float(values[0]) for name, values in margins.items()},
        "wage_elasticity_se": {name: bootstrap_se(values, REACH) for name, values in margins.items()},
    }
    if fitted.design.spec.reform_year is not None:
        fields["reform"] = mean_outcomes(effects)
    if fitted.model.opportunities is None:
        for name, entries in fields.items():
            entries["participation" if name == "reform" else "extensive"] = None
    return fields
