"""The window and band estimators assume sharp bunching on a smooth density. The likelihood shows when that fails."""

from collections.abc import Callable

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.bunching.grid import Grid
from eti_panel.estimators.bunching.likelihood.estimate import LikelihoodFit
from eti_panel.estimators.bunching.likelihood.search import Choices
from eti_panel.findings import Finding
from eti_panel.methods.bunching.histograms import default_range, fit_tally, histograms
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.tally import Tally

_INSTEAD = 'Use `method = "likelihood"`'
_FEWEST = 500
"""With fewer person-years in range no check has any power."""
_OFF = 0.09
"""A relative bias that is worth a warning, if it is also `_OF_ERROR` of the standard error."""
_OF_ERROR = 0.75


def against_likelihood(
    spec: BunchingOptions, finding: Finding, tally: Tally, grid: Grid, again: Callable[[Floats], float]
) -> list[str]:
    """`again` gives the checked estimator's result on other counts in the bins of `grid`.

    On the likelihood's fitted counts that is free of the bins' own noise, so its distance from the likelihood's
    elasticity shows a bias that a comparison of the two estimates would miss.
    """
    if tally.used < _FEWEST:
        return []
    low, high = default_range(grid, tally.kinks[0].threshold.income, spec.notch)
    near = (grid.index >= low) & (grid.index <= high)
    try:
        found = fit_tally(tally, histograms(spec, tally, grid), Choices(brief=True), near)
    except EstimationError:
        return []
    warnings = _heaping(spec, found)
    if not found.responds:
        return warnings
    clear = found.elasticity > 3 * found.rough_error
    differs = clear
    if finding.elasticity is not None:
        counts = tally.by_kink.sum(axis=0)
        counts[near] = np.where(np.isnan(found.curves[0]), counts[near], found.curves[0])
        error, gap = finding.se or found.rough_error, abs(finding.elasticity - found.elasticity)
        bias = abs(again(counts) - found.elasticity)
        differs = (clear and bias > max(_OFF * found.elasticity, _OF_ERROR * error)) or gap > max(
            _OFF * found.elasticity, 2 * float(np.hypot(error, found.rough_error))
        )
    if differs:
        warnings.append(
            f"A likelihood that allows for frictions puts the elasticity at about {found.elasticity:.2g}, so this "
            f"method is probably off here.{_cause(found)} {_INSTEAD}."
        )
    return warnings


def _cause(found: LikelihoodFit) -> str:
    if found.humped:
        return " The density is not smooth around the threshold, which makes every method less sure."
    if found.noise > found.model.data.width / 2 and found.elasticity > 3 * found.rough_error:
        return f" Bunchers miss the threshold by about {found.noise:.1%}."
    return ""


def _heaping(spec: BunchingOptions, found: LikelihoodFit) -> list[str]:
    """A unit matters if the heap at one multiple is a fair part of a bin."""
    width = found.model.data.width * float(np.median(found.model.data.kinks))
    heaps = {unit: share for unit, share in found.heaping.items() if share * unit > 0.03 * width}
    if not (units := [unit for unit in heaps if unit not in spec.round_numbers and unit > width / 2]):
        return []
    listed = " and ".join(f"{unit:,.10g}" for unit in units)
    other = ", or list them in `round_numbers`" if spec.method == "polynomial" else ""
    return [f"Incomes heap at multiples of {listed}, and a heap passes for bunching. {_INSTEAD}{other}."]


def outside_window(counts: Floats, fitted: Floats, outside: Bools, parameters: int, mass: float) -> list[str]:
    """`counts` has the sample and then its draws of people, which give each bin's variance.

    Any polynomial is rejected in a large enough register, so the misfit must also exceed the noise, and 2% of the
    excess mass.
    """
    df = int(outside.sum()) - parameters
    if len(counts) < 20 or df < 5 or not fitted[outside].sum() > 0:
        return []
    squares = (counts[0] - fitted)[outside] ** 2
    weight = counts[1:, outside].var(axis=0).sum() / counts[0, outside].sum()
    variance = weight * np.maximum(fitted[outside], weight)
    # The cube root of a chi-squared variable over its degrees of freedom is normal; 3.1 is its 0.1% point.
    rejected = ((squares / variance).sum() / df) ** (1 / 3) > 1 + 3.1 * np.sqrt(2 / (9 * df))
    misfit = squares.mean() - variance.mean()
    if not rejected or misfit < variance.mean() or np.sqrt(misfit * (~outside).sum()) < 0.02 * abs(mass):
        return []
    return [
        "The polynomial does not fit the bins outside the window, so it is a poor guide inside it, and the standard "
        f"error leaves that out. {_INSTEAD}."
    ]
