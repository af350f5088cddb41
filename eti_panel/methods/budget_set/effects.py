"""From the summed scores to estimates whose errors count the first stage and the search over growth."""

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.budget_set.linear import inverse, two_stage
from eti_panel.estimators.budget_set.means import Value
from eti_panel.methods.budget_set.fit import Fit, exogenous
from eti_panel.methods.budget_set.sample import Sample
from eti_panel.methods.budget_set.scores import Scores
from eti_panel.methods.budget_set.variables import Linear, linear_positions

_NEIGHBORS = 5


class Effects:
    """Amounts are in the plan's unit."""

    def __init__(self, sample: Sample, fit: Fit, scores: Scores) -> None:
        self.means, self._sums, self._fit = scores.means, scores.sums, fit
        self._exogenous = exogenous(sample, fit.model.plan)
        self._instruments, _, _ = linear_positions(sample, fit.model.plan)
        self.rates = tuple(fit.model.learned)
        self.growth = min(self.rates, key=self.error)
        """The rate with the least error."""

    def error(self, growth: float) -> float:
        """The root of the cross-fitted mean squared error."""
        return float(np.sqrt(self.means[growth, "error"].value))

    def at(self, growth: float, name: str) -> Value:
        """Equation 4.9, with this rate of growth taken as known."""
        effect = self.means[growth, name]
        if not self._instruments:
            return effect
        used = [*self._exogenous, *self._instruments]
        moved = self._sums[growth, name][used] / self.means.weight
        weights = inverse(self._fit.linear[np.ix_(used, used)]) @ moved
        return Value(effect.value, effect.gradient + weights @ self._first_stage_scores()[used])

    def chosen(self, name: str) -> Value:
        """At the chosen rate of growth, whose own error comes from a parabola through the nearby squared errors."""
        effect = self.at(self.growth, name)
        if not self.interior:
            return effect
        middle = self.rates.index(self.growth)
        near = np.array(self.rates[max(middle - _NEIGHBORS // 2, 0) : middle + _NEIGHBORS // 2 + 1])
        _, slope, curvature = np.linalg.pinv(np.vander(near - self.growth, 3, increasing=True))
        errors = [self.means[growth, "error"] for growth in near]
        bend = 2 * curvature @ [error.value for error in errors]
        if bend <= 0:
            return effect
        response = slope @ [self.means[growth, name].value for growth in near]
        return Value(effect.value, effect.gradient - response / bend * slope @ [error.gradient for error in errors])

    @property
    def interior(self) -> bool:
        """Whether the chosen rate has a rate with a greater error on each side."""
        return self.rates[0] < self.growth < self.rates[-1]

    def elasticity(self, slope_effect: Value) -> Value:
        return slope_effect * self.means["net_of_tax"] / self.means["income"]

    def first_stage_f(self) -> float:
        """The Wald F of the instruments, with errors by person."""
        stage = two_stage(self._fit.linear, Linear.NONLABOR, self._instruments, self._instruments, self._exogenous)
        if stage is None:
            return 0.0
        gradients = stage.influence @ self._first_stage_scores()
        variance = gradients @ self.means.products @ gradients.T
        return float(stage.coefficients @ inverse(variance) @ stage.coefficients) / len(self._instruments)

    def _first_stage_scores(self) -> Floats:
        return np.array([self.means["first stage", i].gradient for i in range(len(self._fit.linear))])
