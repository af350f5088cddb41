"""How an estimator did over the replications of a Monte Carlo experiment."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats

FEWEST_FOR_A_VERDICT = 50
_IQR_OF_NORMAL = 1.349


@dataclass(frozen=True)
class Performance:
    """Over the replications that gave an estimate. What cannot be computed is None."""

    mean: float | None = None
    spread: float | None = None
    median: float | None = None
    iqr: float | None = None
    bias: float | None = None
    bias_se: float | None = None
    """The Monte Carlo error of `bias`."""
    median_se: float | None = None
    """The median of the estimator's own standard errors, to set beside `spread`."""
    coverage: float | None = None
    failures: int = 0
    verdict: str = "fails"


def performance(estimates: Floats, errors: Floats, intervals: Floats, truth: float, replications: int) -> Performance:
    """`intervals` has shape (estimates, 2). It and `errors` hold NaN where a replication gave none."""
    count = len(estimates)
    if count < 2:
        return Performance(failures=replications - count)
    low, median, high = np.quantile(estimates, [0.25, 0.5, 0.75]).tolist()
    mean, spread = float(estimates.mean()), float(estimates.std(ddof=1))
    # Where the estimator gives intervals, a replication without one has not covered.
    covered = (intervals[:, 0] <= truth) & (truth <= intervals[:, 1])
    coverage = None if np.isnan(intervals).all() else float(covered.mean())
    median_se = None if np.isnan(errors).all() else float(np.nanmedian(errors))
    verdict = _verdict(count, replications, truth, median - truth, (high - low) / _IQR_OF_NORMAL, coverage)
    bias, failures = mean - truth, replications - count
    return Performance(
        mean, spread, median, high - low, bias, spread / count**0.5, median_se, coverage, failures, verdict
    )


def _verdict(count: int, replications: int, truth: float, bias: float, spread: float, coverage: float | None) -> str:
    """From the median and the quartiles, since a just-identified IV estimator has no mean.

    With 50 replications, chance alone passes the limit for bias or for coverage in about 1% of experiments.
    """
    if count < 0.9 * replications:
        return "fails"
    if count < FEWEST_FOR_A_VERDICT:
        return "too few draws"
    if abs(bias) > max(spread / 2, 0.01):
        return "biased"
    if coverage is not None and coverage < 0.85:
        return "undercovers"
    return "imprecise" if spread > max(truth / 2, 0.05) else "sound"
