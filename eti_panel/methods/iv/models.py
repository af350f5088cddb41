"""A model: a sample, the roles of its variables, and what its tests need."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from eti_panel.engine.levels import Key
from eti_panel.estimators.iv.fit import Fit
from eti_panel.methods.iv.moments import Job
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.sample import Sample
from eti_panel.methods.iv.terms import Product, Term, YearSlopes

SELF_AND_CELL = (Product(("z_synthetic",)), Product(("z_cell",)))


@dataclass(frozen=True)
class Case:
    """A table without a grid, or one point of a grid."""

    spec: IvOptions
    point: Mapping[str, Any]
    place: tuple[int, int]


@dataclass(frozen=True)
class Level:
    """With `interact`, each level has a model: the same regression, with that level's rate as its first regressor."""

    column: str
    value: Any


@dataclass(frozen=True)
class CellFacts:
    """Of the whole panel's cells."""

    law_share: float | None
    """How much of the gap in `z_cell` between two pairs of one year and income is a gap in their own laws."""
    typical_size: int
    """The pairs in the median pair's cell."""
    self_weight: float
    """The mean weight of a pair in its own `z_cell`."""


@dataclass(frozen=True)
class Checks:
    """What the tests that always run need beyond the model. Each part is empty where its test does not apply."""

    added: Mapping[str, tuple[Term, "Model"]] = field(default_factory=dict)
    """By the test's name: a term to test, and the model with it, on the same rows."""
    levels: tuple[Key, ...] = ()
    """The groups between which the instrument may vary."""
    lagged: "Model | None" = None
    """The model on a lagged instrument, to set beside one on base-year income."""
    cells: CellFacts | None = None
    leavers: Job | None = None
    """The rows and the variables that the test of attrition takes from the panel's leavers."""

    @property
    def terms(self) -> list[Term]:
        terms = [term for _, wider in self.added.values() for term in wider.terms]
        return [*terms, *SELF_AND_CELL] if self.cells and self.cells.self_weight else terms


@dataclass(frozen=True)
class Model:
    case: Case
    sample: Sample
    outcome: tuple[Term, ...]
    """For a placebo: the earlier growth, then the earlier change in the net-of-tax rate."""
    endogenous: tuple[Term, ...]
    instruments: Mapping[str, tuple[Term, ...]]
    """By the name in the study file. Empty with group instruments."""
    controls: tuple[Term, ...]
    named_controls: tuple[Product, ...]
    """Those of `controls` that are the user's own columns."""
    placebo: "Model | None" = None
    level: Level | None = None
    checks: Checks | None = None

    @property
    def excluded(self) -> list[Term]:
        return list(dict.fromkeys(term for terms in self.instruments.values() for term in terms))

    @property
    def terms(self) -> list[Term]:
        return [*self.outcome, *self.endogenous, *self.excluded, *self.controls]

    @property
    def watched(self) -> list[Term]:
        """The controls whose coefficients could describe a few people."""
        return [*self.named_controls, *(term for term in self.controls if isinstance(term, YearSlopes))]

    def margins(self, fit: Fit) -> list[str]:
        """The first regressors of the fit that are changes in a net-of-tax rate: one, or those of `rates`."""
        count = len(self.case.spec.rates) or 1
        return [
            self.endogenous[position].names[0]
            for position in fit.endogenous
            if position < min(count, len(self.endogenous))
        ]
