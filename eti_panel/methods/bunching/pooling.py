"""Check a group's thresholds, and pool them into one."""

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Bools
from eti_panel.estimators.bunching.grid import Band, Grid
from eti_panel.estimators.bunching.threshold import Threshold, pool
from eti_panel.methods.bunching.options import BunchingOptions
from eti_panel.methods.bunching.tally import Tally

_NOBODY = "No income lies near the threshold. Check the kink, and the unit of income."


def check_thresholds(spec: BunchingOptions, tally: Tally) -> None:
    if not tally.used and not np.isnan(tally.by_kink).any() and tally.kinks[0].year is None:
        raise EstimationError(_NOBODY)
    for kink in tally.kinks:
        threshold, when = kink.threshold, f" in {kink.year}" if kink.year else ""
        if spec.notch and threshold.jump <= 0:
            raise EstimationError(
                f"Tax due does not jump up at the threshold{when}. A notch needs a `lump_sum` there, or the average "
                "rates as `rates`."
            )
        if not spec.notch and threshold.jump:
            raise EstimationError(f"The schedule has a lump sum at the threshold{when}. Set `notch = true`.")
        if not spec.notch and threshold.above <= threshold.below:
            raise EstimationError(
                f"The schedule's marginal rate does not rise at {threshold.income:,.10g}{when}. Check `kink` or "
                "`bracket`, or give `rates`."
            )
    if not tally.used and not np.isnan(tally.by_kink).any():
        raise EstimationError(_NOBODY)


def pooled_threshold(tally: Tally, ranges: Grid | Band, around: Bools) -> Threshold:
    """`around` marks the ranges that hold no bunchers."""
    counts, relative = np.nan_to_num(tally.by_kink), isinstance(ranges, Band) or ranges.log
    at_kink = counts[:, 1 if isinstance(ranges, Band) else -ranges.low]
    return pool([kink.threshold for kink in tally.kinks], at_kink, counts @ around, relative)


def threshold_warnings(spec: BunchingOptions, tally: Tally, ranges: Grid | Band) -> list[str]:
    warnings = []
    for kink in tally.kinks:
        first, last = ranges.edges(kink.threshold.income)[[0, -1]]
        others = [other for other in kink.neighbors if first < other < last]
        if any(other not in spec.extra_bins for other in others):
            what = "zero income" if others == [0] else "another threshold of the schedule"
            warnings.append(f"The sample around the kink reaches {what}, which may bend the counterfactual.")
            break
    ratios = np.array([kink.threshold.log_ratio for kink in tally.kinks])
    if not spec.notch and ratios.max() > 3 * ratios.min():
        warnings.append(
            "The pooled kinks differ much in size, and the estimate uses their mean. Compare those of "
            '`by = ["year"]`, or of each tax group.'
        )
    return warnings
