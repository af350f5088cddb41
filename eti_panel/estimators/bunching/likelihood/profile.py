"""The elasticities at which the best deviance stays within a cut-off."""

from dataclasses import replace

import numpy as np

from eti_panel.estimators.bunching.likelihood.dispersion import net_of
from eti_panel.estimators.bunching.likelihood.scoring import MAX_ELASTICITY, Fit, Problem

_TRIALS = 12


def curvature_error(problem: Problem, fit: Fit) -> float:
    """The Poisson standard error of the elasticity, were the kernels in use known."""
    slopes = problem.standardized(fit)[2]
    return 1 / max(float(np.linalg.norm(net_of(slopes[:, :1], slopes[:, 1:]))), 1e-9)


def bound(problem: Problem, best: Fit, side: int, rise: float) -> float:
    """The end of the interval on one `side`, -1 or 1. The root of the deviance's rise is nearly linear, so secants
    find it in a few fits."""
    center, goal = best.at.elasticity, float(np.sqrt(rise))
    distance = goal * min(curvature_error(problem, best), 0.05 + center / 4)
    inner, outer, start = (0.0, 0.0), None, best.at
    for _ in range(_TRIALS):
        elasticity = float(np.clip(center + side * distance, problem.least, MAX_ELASTICITY))
        fit = problem.fit(replace(start, elasticity=elasticity), best.kernels, hold=True)
        distance, root = abs(elasticity - center), float(np.sqrt(max(fit.deviance - best.deviance, 0)))
        if root < goal and elasticity == (problem.least if side < 0 else MAX_ELASTICITY):
            return 0.0 if side < 0 else elasticity
        if root < goal:
            inner, start = (distance, root), fit.at
        else:
            outer = distance, root
        if outer is None:
            distance = max(distance, 1e-6) * min(goal / max(root, 1e-9), 3)
        else:
            distance = inner[0] + (outer[0] - inner[0]) * (goal - inner[1]) / (outer[1] - inner[1])
        if abs(root - goal) < 0.05 * goal:
            break
    return max(center + side * distance, 0.0)
