"""The polynomial estimator as a whole: window, degree, excess mass, elasticity."""

from dataclasses import dataclass, replace

import numpy as np

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.counterfactual import Design
from eti_panel.estimators.bunching.excess import Correction, Excess, kink_excess
from eti_panel.estimators.bunching.notch import notch_excess
from eti_panel.estimators.bunching.threshold import Threshold
from eti_panel.estimators.bunching.window import WindowRule, choose_windows


@dataclass(frozen=True)
class Model:
    design: Design
    rule: WindowRule
    correction: Correction = "none"
    notch: bool = False
    beyond: float = 0.0
    """The count above the last bin."""

    def fit(self, counts: Floats) -> Excess | None:
        """Every sample chooses its own window and degree. None when the bins are too few to choose a window."""
        if self.notch:
            return notch_excess(counts, self.design, self.rule)
        windows = choose_windows(counts, self.design, self.rule)
        return None if windows is None else kink_excess(counts, self.design, windows, self.correction, self.beyond)

    def holding(self, fit: Excess) -> "Model":
        """This model with the window and degree of the first sample."""
        return replace(self, design=replace(self.design, degree=int(fit.degree[0])), rule=WindowRule(*fit.window))

    def curve(self, counts: Floats) -> Floats:
        """The counterfactual for one series of counts."""
        fit = self.fit(np.nan_to_num(counts)[None])
        return np.full(len(counts), np.nan) if fit is None else fit.counterfactual[0]

    def log_response(self, fit: Excess, threshold: Threshold) -> Floats:
        """By how much the marginal buncher at a kink lowers log income.

        The polynomial averages the densities on both sides, and the mass over that mean is a change in logs.
        """
        return fit.normalized * self.design.grid.width / (1 if self.design.grid.log else threshold.income)

    def elasticity(self, fit: Excess, threshold: Threshold) -> Floats:
        """At a kink, equation 2 of Dekker et al. (2016). At a notch, the reduced form."""
        response = self.log_response(fit, threshold)
        if not self.notch:
            return response / threshold.log_ratio
        share = np.expm1(np.minimum(response, 50)) if self.design.grid.log else response
        return threshold.reduced_form(threshold.income * share)
