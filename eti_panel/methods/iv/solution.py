"""One model on one group, after both passes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.samples import Flow
from eti_panel.estimators.iv.added import Added
from eti_panel.estimators.iv.fit import Fit
from eti_panel.estimators.iv.inference import Inference
from eti_panel.estimators.iv.variance import Meat
from eti_panel.methods.iv.absorbed import Absorbed
from eti_panel.methods.iv.scores import Sums


@dataclass(frozen=True)
class Attrition:
    """The regression of leaving the sample on a model's instruments and controls."""

    leavers: int
    """The persons who leave."""
    pooled: Absorbed | None = None
    """Of the pairs and the leavers together. None if nobody leaves, as is `fit`."""
    fit: Fit | None = None


@dataclass(frozen=True)
class Solution:
    group: GroupKey
    flow: Flow
    persons: int
    """In the `by` group, whether or not their rows can be used."""
    absorbed: Absorbed | None
    failure: str = ""
    """Why there is no `inference` and no `meat`."""
    inference: Inference | None = None
    meat: Meat | None = None
    clusters: Sequence[int] = ()
    sums: Sums = field(default_factory=dict)
    number: int = 0
    """The model's label in `sums`."""
    placebo: "Solution | None" = None
    lagged: "Solution | None" = None
    attrition: Attrition | None = None
    warnings: tuple[str, ...] = ()
    """About the passes themselves."""
    added: Mapping[str, Added] = field(default_factory=dict)
    """The terms of `Checks.added` in the models that hold them, where those can be fitted."""
