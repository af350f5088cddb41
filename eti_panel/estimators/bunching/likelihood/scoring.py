"""Minimize the Poisson deviance by Fisher scoring, with shares that stay between 0 and 1."""

from dataclasses import dataclass, replace

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.estimators.bunching.likelihood.model import BinModel, Expectation, Parameters

MAX_ELASTICITY = 20.0
LEAST_VARIATION = 0.15
_STEPS = 40
_SETTLED = 0.02
"""In deviance, of which 3.84 make a 95% interval."""
_STRAYS = 0.01
"""People expected in any bin, so that one person in an empty hole cannot decide the fit."""
_PRIOR = np.array([np.inf, np.inf, 1, 0.3, 0.2, *[0.1] * 6])
"""The prior deviations of the density's coefficients, several times what incomes show. Nobody is seen at the potential
incomes of the bunchers. Without a prior the polynomial can dig a trough there, for a far larger elasticity to cross."""


@dataclass(frozen=True)
class Fit:
    at: Parameters
    kernels: Ints
    deviance: float
    expected: Expectation


@dataclass(frozen=True)
class Problem:
    model: BinModel
    counts: Floats
    """The pooled counts, in a unit in which their variance is about their mean."""
    used: Bools

    @property
    def least(self) -> float:
        """The smallest elasticity. At a notch even that one empties the dominated range."""
        return 1e-3 if self.model.budgets.notched else 1e-6

    # A step that overflows has no finite deviance, and is turned down like any other that is no better.
    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def evaluate(self, at: Parameters, kernels: Ints) -> Fit:
        expected = self.model.expect(at, kernels)
        seen, mean = self.counts[self.used], expected.counts[self.used] + _STRAYS
        deviance = 2 * (seen @ np.log(np.where(seen > 0, seen / mean, 1)) + (mean - seen).sum())
        return Fit(at, kernels, float(deviance + ((at.density / _PRIOR[: at.degree + 1]) ** 2).sum()), expected)

    def fit(self, start: Parameters, kernels: Ints, hold: bool = False, steps: int = _STEPS) -> Fit:
        """`hold` keeps the elasticity at its start. The share of a kernel outside `kernels` goes to the nearest."""
        frictions, ladder = np.zeros(len(start.frictions)), self.model.ladder
        distance = np.abs(ladder.deviations[:, None] - ladder.deviations[kernels])
        distance += 1e-9 * (ladder.sides[:, None] != ladder.sides[kernels])
        np.add.at(frictions, kernels[distance.argmin(axis=1)], start.frictions)
        fit = self.evaluate(replace(start, frictions=frictions), kernels)
        for _ in range(steps):
            step, promised = self._step(fit, hold)
            if not promised > _SETTLED:
                break
            for length in (1, 0.5, 0.2, 0.05, 0.01):
                if (trial := self.evaluate(self._moved(fit, length * step), kernels)).deviance < fit.deviance:
                    break
            else:
                break
            fit, gain = trial, fit.deviance - trial.deviance
            if gain < _SETTLED / 4:
                break
        return fit

    def standardized(self, fit: Fit) -> tuple[Floats, Floats, Floats]:
        """Over the used bins: the root of the expected counts, and over that root the residuals, and the derivatives
        by the elasticity (first) and by the other parameters that are off their bounds."""
        at, root = fit.at, np.sqrt(np.maximum(fit.expected.counts[self.used], 0.1))
        free = np.flatnonzero(self._values(fit) != 0)
        others = np.union1d(np.arange(at.degree + 1), free[free > at.degree + 1])
        slopes = fit.expected.slopes[self.used][:, [at.degree + 1, *others]]
        return root, (self.counts - fit.expected.counts)[self.used] / root, slopes / root[:, None]

    def _values(self, fit: Fit) -> Floats:
        at = fit.at
        above_least = at.elasticity - self.least
        variation = [at.variation - LEAST_VARIATION] if at.variation else []
        return np.concatenate([at.density, [above_least, at.inert], at.frictions[fit.kernels], at.rounding, variation])

    def _step(self, fit: Fit, hold: bool) -> tuple[Floats, float]:
        """The step, and the fall in deviance that it promises."""
        at, slopes, mean = fit.at, fit.expected.slopes[self.used], fit.expected.counts[self.used] + _STRAYS
        score = (self.counts[self.used] / mean - 1) @ slopes
        information = slopes.T @ (slopes / np.maximum(mean, 0.1)[:, None])
        terms, first = np.arange(at.degree + 1), at.degree + 3
        score[terms] -= at.density / _PRIOR[terms] ** 2
        information[terms, terms] += 1 / _PRIOR[terms] ** 2
        room, index = self._values(fit), np.arange(len(score))
        room[: at.degree + 1] = np.inf
        ends = first + np.cumsum([0, len(fit.kernels), len(at.units)])[:, None]
        sums = (index >= ends[:-1]) & (index < ends[1:])
        movable = np.ones(len(score), np.bool_)
        movable[at.degree + 1 : first] = not hold, self.model.budgets.any_notch
        step = _bounded_step(information, score, room, sums, movable)
        return step, float(2 * score @ step - step @ information @ step)

    def _moved(self, fit: Fit, step: Floats) -> Parameters:
        at, values = fit.at, self._values(fit) + step
        first, frictions = at.degree + 3, np.zeros(len(at.frictions))
        shares = np.where(values[first:] > 1e-12, values[first:], 0)
        frictions[fit.kernels] = shares[: len(fit.kernels)]
        elasticity = min(at.elasticity + step[at.degree + 1], 4 * at.elasticity + 0.2, MAX_ELASTICITY)
        return replace(
            at,
            elasticity=float(max(elasticity, self.least)),
            density=values[: at.degree + 1],
            inert=float(np.clip(values[at.degree + 2], 0, 0.999)),
            frictions=frictions,
            rounding=tuple(shares[len(fit.kernels) :][: len(at.units)].tolist()),
            variation=at.variation and float(np.clip(at.variation + step[-1], LEAST_VARIATION, 1.2)),
        )


def _bounded_step(information: Floats, score: Floats, room: Floats, sums: Bools, movable: Bools) -> Floats:
    """Maximize `score x - x information x / 2` under `x >= -room` and `sums x = 0`, by an active set.

    SciPy has no solver for bounds and equalities together that starts from the last step's set, as this one does.
    """
    size, scale = len(score), 1 / np.sqrt(np.diag(information) + 1e-6)
    system = np.zeros((size + len(sums),) * 2)
    # The ridge picks one step where kernels cannot be told apart.
    system[:size, :size] = information * scale * scale[:, None] + 1e-11 * np.eye(size)
    system[size:, :size] = sums * scale / (sums * scale).max(axis=1, keepdims=True)
    system[:size, size:] = system[size:, :size].T
    padding = np.zeros(len(sums))
    target, floor = np.append(score * scale, padding), np.append(-room / scale, padding - np.inf)
    x, movable = np.zeros(len(target)), np.append(movable, padding == 0)
    free = movable & (floor < 0)
    for _ in range(3 * size):
        index = np.flatnonzero(free)
        change = np.linalg.solve(system[index][:, index], (target - system @ x)[index])
        limits = np.where(change < 0, (floor[index] - x[index]) / np.minimum(change, -1e-200), np.inf)
        if limits[blocked := limits.argmin()] < 1:
            x[index] += limits[blocked] * change
            x[index[blocked]], free[index[blocked]] = floor[index[blocked]], False
            continue
        x[index] += change
        pull = (target - system @ x) * (movable & ~free)
        if pull.max() < 1e-6:
            break
        free[pull.argmax()] = True
    step: Floats = x[:size] * scale
    return step
