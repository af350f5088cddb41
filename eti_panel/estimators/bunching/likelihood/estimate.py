"""The likelihood's estimate, its interval, and the evidence for and against the model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.likelihood.dispersion import FitTest
from eti_panel.estimators.bunching.likelihood.frictions import ASIDE
from eti_panel.estimators.bunching.likelihood.histograms import Histograms
from eti_panel.estimators.bunching.likelihood.model import BinModel, Parameters
from eti_panel.estimators.bunching.likelihood.profile import bound, curvature_error
from eti_panel.estimators.bunching.likelihood.scoring import Fit
from eti_panel.estimators.bunching.likelihood.search import Choices, Search, search
from eti_panel.estimators.bunching.resample import Z

REJECTS = 0.01
_ALWAYS_ALLOWED, _BEYOND_FOUND = 0.026, 2.6
_HUMP = 0.012
_Z_OF_ZERO = 2.5
"""Bonferroni's 2.5% over four sizes of friction, about as many as a histogram can tell apart."""
_HOLE = 12.0
"""By how much a notch's deviance must beat that without any response. The best of many holes gains some by chance."""


@dataclass(frozen=True)
class LikelihoodFit:
    """Whatever takes further fits, such as the interval, is computed when it is first asked for."""

    found: Search

    @property
    def model(self) -> BinModel:
        return self.found.problem.model

    @property
    def at(self) -> Parameters:
        return self.found.best.at

    @property
    def elasticity(self) -> float:
        return self.at.elasticity if self.at.elasticity > 1.001 * self.found.problem.least else 0.0

    @cached_property
    def test(self) -> FitTest:
        return self.found.dispersion.test(self.found.fits[0])

    @cached_property
    def design_effect(self) -> float:
        """Of the elasticity, in the problem's unit. Where the model is rejected, its misfit counts as noise."""
        misfit = self.test.statistic / self.test.df if self.test.p_value < REJECTS else 1.0
        return self.found.dispersion.of_elasticity(self.found.fits[0]) * misfit

    @property
    def rough_error(self) -> float:
        """A standard error that takes the chosen degree and frictions as known, and needs no further fit."""
        return curvature_error(self.found.problem, self.found.best) * float(np.sqrt(self.design_effect))

    @cached_property
    def interval(self) -> tuple[float, float]:
        """95%, from the profile likelihood over the chosen degree and the next.

        It allows frictions well beyond those found. With all of them, even sharp bunching would get a wide interval.
        """
        problem, rise = self.found.problem, Z**2 * self.design_effect
        deviations, kernels = self.model.ladder.deviations, self.found.fits[0].kernels
        widest = max(_ALWAYS_ALLOWED, deviations[1], _BEYOND_FOUND * deviations[self.at.frictions > 0].max())
        fits = [problem.fit(fit.at, kernels[deviations[kernels] <= widest]) for fit in self.found.fits]
        ends = [bound(problem, fit, side, rise) for fit in fits for side in (-1, 1)]
        low = min(*ends, self.elasticity)
        return low if low and all(map(self._rejects_zero, fits)) else 0.0, max(*ends, self.elasticity)

    def _rejects_zero(self, fit: Fit) -> bool:
        """Without bunchers the frictions could be anything, so each size of them is another chance to fit noise."""
        if self.model.budgets.notched or self.model.ladder.known:
            return True
        problem = self.found.problem
        still = problem.fit(replace(fit.at, elasticity=problem.least), fit.kernels, hold=True)
        return still.deviance > fit.deviance + _Z_OF_ZERO**2 * self.design_effect

    @cached_property
    def responds(self) -> bool:
        """False at a notch without a hole: all are then inert, and nothing shows an elasticity."""
        if not self.model.budgets.notched:
            return True
        problem, full = self.found.problem, self.found.fits[0]
        untaxed = [replace(schedule, lump_sum=0 * schedule.lump_sum) for schedule in self.model.data.schedules]
        flat = replace(problem, model=BinModel(replace(self.model.data, schedules=untaxed), self.model.levels))
        still = flat.fit(
            replace(full.at, elasticity=flat.least, inert=0.0, variation=0.0), np.zeros(1, np.int64), hold=True
        )
        return still.deviance > full.deviance + _HOLE * self.found.dispersion.of_density(full)

    @property
    def misfits(self) -> bool:
        """Whether the test rejects, and the residuals beyond noise are over 1% of the counts or 2% of the bunchers."""
        if self.test.p_value >= REJECTS:
            return False
        root = self.found.problem.standardized(self.found.fits[0])[0]
        excess = (self.test.statistic / self.test.df - 1) * (root**2).sum()
        return bool(np.sqrt(excess) > 0.01 * min(float(np.linalg.norm(root**2)), 2 * self.bunchers / self.found.scale))

    @property
    def humped(self) -> bool:
        """Whether the density has a feature of about the size that blurred bunching has."""
        return self.model.roughness(self.at) > _HUMP

    @property
    def too_blurred(self) -> bool:
        """Whether the frictions of a clear response pile up at the widest kernel, where they should thin out."""
        relative = self.model.ladder.deviations / self.model.ladder.deviations.max()
        widest, wide = (self.at.frictions[relative > least].sum() for least in (0.9, 0.35))
        clear = self.elasticity > 2 * self.rough_error and self.responds
        return bool(clear and widest > max(0.2, 0.6 * wide) and not self.model.ladder.known)

    @property
    def off_center(self) -> bool:
        """Whether the bins need a peak beside the threshold, which might as well be something other than bunchers."""
        return bool(self.at.frictions[self.model.ladder.sides == ASIDE].sum() > 0.05)

    @property
    def hole_cut_off(self) -> bool:
        """Whether the typical responder's hole leaves under three bins above it."""
        if not (self.model.budgets.notched and self.responds):
            return False
        budgets, data = self.model.budgets, self.model.data
        place = np.searchsorted(self.model.cells, data.middles[data.known.any(axis=0)][-3])
        potential = budgets.potential(self.at.elasticity)[:, place]
        return bool(
            budgets.shares @ (potential > budgets.places[place] + self.at.elasticity * budgets.wedges[:, place] + 1e-4)
            > 0.5
        )

    @property
    def noise(self) -> float:
        """The root mean square of a buncher's miss, in log points."""
        return float(np.sqrt(self.at.frictions @ self.model.ladder.deviations**2))

    @property
    def heaping(self) -> dict[float, float]:
        """The share who round to each unit."""
        return {unit: share for unit, share in sorted(zip(self.at.units, self.at.rounding, strict=True))[1:] if share}

    @property
    def bunchers(self) -> float:
        """The count of those who aim at the kink itself."""
        return float(self.found.best.expected.bunchers[self.model.budgets.points == 0].sum()) * self.found.scale

    @cached_property
    def curves(self) -> tuple[Floats, Floats]:
        """The fitted and the counterfactual count of each pooled bin, suppressed or not."""
        model, data = self.model, self.model.data
        if np.isnan(data.counts).any():
            model = BinModel(replace(data, counts=np.nan_to_num(data.counts)), model.levels)
        scale = np.where(data.inside, self.found.scale, np.nan)
        return scale * model.expect(self.at, self.found.best.kernels).counts, scale * model.counterfactual(self.at)


def fit_likelihood(
    data: Histograms, blocks: Floats | None = None, weight: float | None = 1.0, choices: Choices | None = None
) -> LikelihoodFit:
    """Raises `EstimationError` when the bins or the people are too few.

    `blocks` has shape (blocks, bins): the pooled counts of random blocks of people, from which the variance follows
    under weights and repeated years. Without it, each person counts once with the same `weight`. If that is None, the
    variance is taken from the scatter of the bins.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        try:
            return LikelihoodFit(search(data, blocks, weight, choices or Choices()))
        except np.linalg.LinAlgError:
            raise EstimationError("The likelihood has no maximum on these bins. Widen `width` or `range`.") from None
