"""Choose the model: the units of heaping, the degree of the density, and the frictions."""

from dataclasses import dataclass, replace

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.likelihood.dispersion import Dispersion, net_of
from eti_panel.estimators.bunching.likelihood.frictions import ASIDE
from eti_panel.estimators.bunching.likelihood.histograms import Histograms
from eti_panel.estimators.bunching.likelihood.model import BinModel, Parameters
from eti_panel.estimators.bunching.likelihood.profile import curvature_error
from eti_panel.estimators.bunching.likelihood.scoring import LEAST_VARIATION, MAX_ELASTICITY, Fit, Problem

_PER_DEGREE = 4.0
"""What each further degree must take off the deviance."""
_PER_SIDE, _ANY_SHAPE = 14.0, 40.0
"""And what the other kinds of friction must: those centered on the threshold, and then any."""
_VARIED = 5.0
"""And what elasticities that differ must."""
_NARROWER = 4.0
"""What the deviance may rise by when wide frictions are ruled out."""
_MAX_UNITS = 5
_FEWEST_BINS, _FEWEST_PEOPLE = 4, 20


@dataclass(frozen=True)
class Search:
    dispersion: Dispersion
    scale: float
    """The people that one unit of the problem's counts stands for."""
    fits: list[Fit]
    """With all frictions allowed: the chosen degree, and the next if there is one."""
    best: Fit
    """The chosen degree, with the narrowest frictions that fit."""

    @property
    def problem(self) -> Problem:
        return self.dispersion.problem


@dataclass(frozen=True)
class Choices:
    """What is not left to the search."""

    degree: int | None = None
    units: tuple[float, ...] = ()
    """These are in the model in any case."""
    brief: bool = False
    """For a check of another estimate: try fewer degrees and frictions, and only clear units."""


def search(data: Histograms, blocks: Floats | None, weight: float | None, choices: Choices) -> Search:
    """For the arguments, see `fit_likelihood`."""
    used = np.asarray(data.known.any(axis=0))
    for side, name in ((data.middles < 0, "below"), (data.middles > 0, "above")):
        if (used & side).sum() < _FEWEST_BINS or (data.pooled[side] > 0).sum() < 2:
            raise EstimationError(f"Too few bins {name} the threshold hold a count. Widen `range`.")
    if blocks is not None:
        blocks = (blocks - blocks.mean(axis=0))[:, used]
        weight = float((blocks**2).sum() / data.pooled.sum())
    scale = weight or scatter(data.pooled[used])
    if data.pooled.sum() / scale < _FEWEST_PEOPLE:
        raise EstimationError("Too few incomes lie around the threshold. Widen `range`, or pool more years.")
    blocks = None if blocks is None else blocks / scale

    problem = Problem(BinModel(data, data.levels), data.pooled / scale, used)
    degrees = _degrees(problem, choices)
    fit = _with_heaping(problem, _pilot(problem, degrees[0], choices.units), choices.brief)
    if len(data.kinks) > 1:
        levels = problem.model.releveled(fit.at, fit.expected.counts)
        if np.abs(levels / levels.sum() - problem.model.levels).sum() > 0.005:
            problem = replace(problem, model=BinModel(data, levels))
            fit = problem.fit(fit.at, fit.kernels)
    if weight is None:
        fit = problem.fit(fit.at.of_degree(degrees[:3][-1]), fit.kernels)
        test = Dispersion(problem, None).test(fit)
        ratio = max(test.statistic / test.df, 1e-6) if test.df else 1.0
        problem, scale = replace(problem, counts=problem.counts / ratio), scale * ratio
        density = np.append(fit.at.density[0] - np.log(ratio), fit.at.density[1:])
        fit = problem.fit(replace(fit.at, density=density), fit.kernels)
    dispersion = Dispersion(problem, blocks)
    fits = _best_degrees(dispersion, fit, degrees, choices.brief)
    return Search(dispersion, scale, fits, _narrowest(problem, fits[0], _NARROWER * dispersion.of_elasticity(fits[0])))


def _best_degrees(dispersion: Dispersion, pilot: Fit, degrees: list[int], brief: bool) -> list[Fit]:
    """`Search.fits`, in the simplest model that will do. A high degree may have stood in for whatever is added to the
    model, so the degree is then chosen anew."""
    problem, effect = dispersion.problem, dispersion.of_density(pilot)

    def better(fits: list[Fit], trial: Fit, cost: float) -> list[Fit]:
        gains = _penalized(trial, effect) <= _penalized(fits[0], effect) - cost * effect
        return _by_degree(problem, trial, degrees, effect) if gains else fits

    fits = _by_degree(problem, pilot, degrees, effect)
    fits = better(fits, _hole_placed(problem, fits[0]), 1)
    if problem.model.budgets.notched and fits[0].at.inert < 0.97:
        trial = problem.fit(replace(fits[0].at.of_degree(degrees[0]), variation=0.5), fits[0].kernels, steps=3)
        if trial.at.variation > LEAST_VARIATION:
            trial = problem.fit(trial.at, trial.kernels)
        fits = better(fits, trial, _VARIED)
    ladder = problem.model.ladder
    for kernels, cost in (
        () if ladder.known else ((ladder.sides != ASIDE, _PER_SIDE), (ladder.sides <= ASIDE, _ANY_SHAPE))
    ):
        if (brief or cost == _ANY_SHAPE) and dispersion.test(fits[0]).p_value > 0.001:
            break
        # A high degree may have gone far astray to mimic these frictions, so they start from the pilot then.
        start = fits[0].at if fits[0].at.degree <= 4 or problem.model.budgets.any_notch else pilot.at
        trial = problem.fit(start, np.flatnonzero(kernels))
        if trial.deviance > fits[0].deviance - cost * effect:
            continue
        # They must explain what no smooth density can, or they would turn any hump into bunchers.
        supple = problem.fit(fits[-1].at.of_degree(degrees[-1]), fits[-1].kernels)
        if trial.deviance < supple.deviance - cost * effect:
            fits = _by_degree(problem, trial, degrees, effect)
            fits = better(fits, _hole_placed(problem, fits[0]), 1)
    return fits


def scatter(counts: Floats) -> float:
    """A first guess at the variance over the mean, from second differences. The median passes over the spikes."""
    ratios = np.diff(counts, 2) ** 2 / (6 * np.maximum(np.convolve(counts, np.ones(3) / 3, "valid"), 1e-300))
    return max(float(np.median(ratios)) / 0.455, 1e-7 * float(counts.mean()))


def _degrees(problem: Problem, choices: Choices) -> list[int]:
    if choices.degree is not None:
        return [choices.degree]
    low, high = problem.model.data.span
    # On a short range a high degree bends as sharply as blurred bunching does, and the two cannot be told apart.
    highest = max(4, (high - low) * (12 if choices.brief else 20))
    degrees = [degree for degree in (2, 3, 4, 6, 8, 10)[high - low > 0.3 :] if degree <= highest]
    return [degree for degree in degrees if 4 * degree <= problem.used.sum()] or [2]


def _pilot(problem: Problem, degree: int, units: tuple[float, ...]) -> Fit:
    model, used = problem.model, problem.used
    ladder = model.ladder
    kernels = ladder.usual(model.budgets.notched)
    frictions = np.zeros(len(ladder.sides))
    np.add.at(frictions, kernels[[0, len(kernels) // 2]], 0.5)
    widths = model.binning.smooth(0.0, np.diff(model.cells))
    # The means of the two halves give a line that spikes and empty bins cannot throw far off.
    halves = [used & (model.data.middles * side > 0) for side in (-1, 1)]
    heights = np.log([problem.counts[half].sum() / widths[half].sum() for half in halves])
    start = Parameters(0.05, np.array([heights.mean(), heights[1] - heights[0]]), frictions)
    start = replace(start.of_degree(degree), units=(0.0, *units), rounding=(1.0, *[0.0] * len(units)))
    if not model.budgets.any_notch:
        return problem.fit(start, kernels)
    # The deviance is flat except where the hole ends, so a local search would stay where it starts.
    trials: list[Fit] = []
    start = replace(start, inert=0.5)
    for elasticity in np.geomspace(0.005, 2, 18).tolist():
        trials.append(problem.fit(replace(start, elasticity=elasticity), kernels, True, 2 if trials else 8))
        start = replace(trials[-1].at, inert=float(np.clip(trials[-1].at.inert, 0.05, 0.95)))
    return _hole_placed(problem, min(trials, key=lambda fit: fit.deviance))


def _hole_placed(problem: Problem, fit: Fit) -> Fit:
    """Scoring sees only the bin in which a hole ends, and stops at its edge. Steps that halve get past it."""
    if not problem.model.budgets.any_notch or fit.at.variation:
        return fit
    fit, ratio = problem.fit(fit.at, fit.kernels), 1.16
    while ratio > 1.015:
        near = np.clip(fit.at.elasticity * np.array([ratio, 1 / ratio]), problem.least, MAX_ELASTICITY).tolist()
        trials = (problem.fit(replace(fit.at, elasticity=each), fit.kernels, True, 2) for each in near)
        better = next((trial for trial in trials if trial.deviance < fit.deviance - 0.1), None)
        fit, ratio = (fit, ratio**0.5) if better is None else (better, ratio)
    return problem.fit(fit.at, fit.kernels)


def _with_heaping(problem: Problem, fit: Fit, brief: bool) -> Fit:
    """Add the unit with the best score, while it is clear. The bins at a threshold have no say: they are to be
    explained by the other multiples, not the reverse."""
    binning, data, used = problem.model.binning, problem.model.data, problem.used
    units = [unit for unit in binning.units() if unit not in fit.at.units]
    away = np.abs(data.middles[used, None] - problem.model.budgets.points).min(axis=1, initial=np.inf) > data.width
    while units and away.sum() > 10 and len(fit.at.units) <= _MAX_UNITS:
        root, residuals, slopes = problem.standardized(fit)
        exact = binning.smooth(0.0, fit.expected.cells)
        patterns = np.array([binning.smooth(unit, fit.expected.cells) - exact for unit in units]).T
        columns = np.column_stack([residuals, patterns[used] / root[:, None]])[away]
        residuals, *columns_left = net_of(columns, slopes[away]).T
        patterns = np.array(columns_left)
        sizes = np.linalg.norm(patterns, axis=1)
        # A pattern that moves under 1% of a bin's people when everybody rounds is the error of interpolation.
        scores = np.where(sizes > 0.01 * np.linalg.norm(root), patterns @ residuals / np.maximum(sizes, 1e-300), 0)
        unexplained = (residuals @ residuals - scores.max() ** 2) / away.sum()
        # Once people are known to round, a rounder unit needs less proof. It may heap right at the kink.
        rounder = [not brief and any(unit % found == 0 for found in fit.at.units[1:]) for unit in units]
        clear = scores > np.where(rounder, 2.5, 3.5) * np.sqrt(max(unexplained, 1))
        if not clear.any():
            break
        unit = units.pop(int((scores * clear).argmax()))
        fit = problem.fit(replace(fit.at, units=(*fit.at.units, unit), rounding=(*fit.at.rounding, 0.0)), fit.kernels)
    return fit


def _penalized(fit: Fit, effect: float) -> float:
    return fit.deviance + _PER_DEGREE * effect * fit.at.degree


def _by_degree(problem: Problem, fit: Fit, degrees: list[int], effect: float) -> list[Fit]:
    fits = []
    for degree in degrees:
        fits.append(fit := problem.fit(fit.at.of_degree(degree), fit.kernels))
    # What no degree can explain is noise to the choice among them. Otherwise the highest would chase it.
    unexplained = min(fit.deviance for fit in fits) / problem.used.sum()
    chosen = int(np.argmin([_penalized(fit, effect * max(unexplained**2, 1)) for fit in fits]))
    return fits[chosen : chosen + 2]


def _narrowest(problem: Problem, full: Fit, rise: float) -> Fit:
    """Shares cannot be negative, so wide kernels that the data do not need only ever add bunchers."""
    deviations = problem.model.ladder.deviations[full.kernels]
    caps = np.unique(deviations)
    # Without a clear response, some wide kernel always fits the noise a little better than none.
    weak = full.at.elasticity < 3 * curvature_error(problem, full)
    if weak and (exact := problem.fit(full.at, full.kernels[:1])).deviance < full.deviance + rise:
        return exact
    if len(caps) == len(deviations):
        # One normal error is the simplest account, and the rungs around the median miss can stand for any.
        median = int(np.searchsorted(np.cumsum(full.at.frictions[full.kernels]), 0.5))
        single = problem.fit(full.at, full.kernels[max(median - 1, 0) : median + 1 + bool(median)])
        if single.deviance < full.deviance + 1.5 * rise:
            return single
    low, high = 0, int(np.searchsorted(caps, deviations[full.at.frictions[full.kernels] > 0].max()))
    best = full
    while low < high:
        middle = (low + high) // 2
        fit = problem.fit(best.at, full.kernels[deviations <= caps[middle]])
        if fit.deviance < full.deviance + rise:
            best, high = fit, middle
        else:
            low = middle + 1
    return problem.fit(best.at, full.kernels[deviations <= caps[min(high + 1, len(caps) - 1)]]) if high else best
