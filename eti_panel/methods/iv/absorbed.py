"""One sample after pass one: its variables net of the fixed effects, and the fit of each model on them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.absorb import absorb
from eti_panel.estimators.iv.fit import Fit, Space, least_squares, two_stage
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.moments import Job, Moments, level_starts
from eti_panel.methods.iv.terms import Term

_TAX_RESOLUTION = 1e-8
"""A change in a log rate below this is rounding, such as a finite difference leaves."""


@dataclass(frozen=True)
class Absorbed:
    """With group instruments every variable comes twice: net of the fixed effects, then net of the groups too."""

    job: Job
    moments: Moments
    space: Space
    effects: Floats
    positions: Mapping[Term, range]

    @classmethod
    def of(cls, job: Job, moments: Moments, tax_changes: Iterable[Term]) -> "Absorbed":
        edges = np.cumsum([0, *(len(term.names) for term in job.terms)]).tolist()
        positions = dict(zip(job.terms, map(range, edges, edges[1:]), strict=False))
        fixed = level_starts(moments.levels)[len(job.sample.absorb)]
        gram, effects = absorb(moments.gram, moments.sums[:fixed], moments.cross.first(fixed))
        noise = Space.of(gram, moments.gram.diagonal(), moments.raw[1]).noise
        for term in set(tax_changes) & set(positions):
            noise[positions[term]] += _TAX_RESOLUTION**2 * moments.weight
        if job.sample.groups:
            within, all_effects = absorb(moments.gram, moments.sums, moments.cross)
            effects = np.hstack([np.pad(effects, ((0, len(all_effects) - fixed), (0, 0))), all_effects])
            gram, noise = np.block([[gram, within], [within, within]]), np.tile(noise, 2)
        return cls(job, moments, Space(gram, noise), effects, positions)

    @property
    def center(self) -> Floats:
        return np.tile(self.moments.center, 2) if self.job.sample.groups else self.moments.center

    def series(self, terms: Iterable[Term], offset: int = 0) -> Floats:
        return self.space.pick([position + offset for term in terms for position in self.positions[term]])

    def fit(self, model: Model, outcome_weights: tuple[float, ...] = (1,)) -> Fit:
        endogenous, instruments = self.series(model.endogenous), self.series(model.excluded)
        if model.sample.groups:
            # Blundell, Duncan and Meghir (1998). 2SLS on the dummies is IV on the first stage's fitted values.
            instruments = endogenous - self._within_groups(model)
        outcome = self.series(model.outcome) @ outcome_weights
        return two_stage(self.space, outcome, endogenous, instruments, self.series(model.controls))

    def _within_groups(self, model: Model) -> Floats:
        twice = len(self.moments.center)
        others = self.series([*model.controls, *model.excluded], twice)
        return np.column_stack(
            [series - least_squares(self.space, series, others) for series in self.series(model.endogenous, twice).T]
        )

    @cached_property
    def _ranks(self) -> tuple[int, int]:
        """The free effects without the groups and with them."""
        sample, cross = self.job.sample, self.moments.cross
        fixed = cross.first(level_starts(self.moments.levels)[len(sample.absorb)]).rank()
        persons = self.moments.persons if sample.within_person else 0
        return max(fixed + persons, 1), cross.rank() + persons

    def group_first_stage(self, model: Model, fit: Fit) -> tuple[float | None, int]:
        """The classical F of the group instruments, and their number. Few samples have the clusters for a Wald F."""
        restricted, error = fit.space.net(fit.regressors[:, 0], fit.control_basis), self._within_groups(model)[:, 0]
        before, after = restricted @ self.space.gram @ restricted, error @ self.space.gram @ error
        others = self.series([*model.controls, *model.excluded], len(self.moments.center))
        parameters = self._ranks[1] + len(self.space.orthonormal(others)[1])
        count, spare = parameters - self._ranks[0] - len(fit.controls), self.moments.rows - parameters
        return (
            float((before - after) / count / (after / spare)) if min(count, spare) > 0 and after > 0 else None
        ), count
