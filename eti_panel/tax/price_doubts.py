"""Signs that a price index holds changes, where it should hold levels."""

from collections.abc import Mapping

import numpy as np

_HIGHEST_RATE = 30
"""Of inflation, in percent. An index that stays below it has the base 1, or is no index."""
_CRASH = 0.8
"""Consumer prices fell by about a tenth in the worst years of the Depression."""
_MEND = "`index` in [prices] needs the price level of each year: 100, then 102.3 after inflation of 2.3%."


def level_warnings(index: Mapping[int, float], label: str, called_a_change: bool = False) -> list[str]:
    """`called_a_change` is whether the table's own words for the series speak of inflation or growth."""
    years = np.array(sorted(index))
    levels = np.array([index[year] for year in years])
    ratios = (levels[1:] / levels[:-1]) ** (1 / np.diff(years))
    if not len(ratios):
        return []
    has_base = bool(np.isin(levels.round(6), (1, 100)).any())
    if levels.max() < _HIGHEST_RATE:
        leaps = np.median(np.abs(np.log(ratios))) > 0.15 and not (has_base and ratios.min() >= 1)
        if ratios.min() < _CRASH or leaps or (called_a_change and not has_base):
            return [f"{label} looks like yearly inflation: its values are small, and move unlike prices. {_MEND}"]
    if ratios.min() < _CRASH:
        return [
            f"{label} falls by {1 - ratios.min():.0%} in {years[1:][ratios.argmin()]}. Is it inflation, or does its "
            f"base year change there? {_MEND}"
        ]
    # Each year's prices over the last year's stay a little above 1 or 100, and go down as often as up.
    relative = levels / (100 if levels.max() > _HIGHEST_RATE else 1)
    near = relative.min() > 0.97 and relative.max() < 1.3 and relative.mean() > (1.02 if has_base else 1.005)
    falls = int((ratios < 1).sum())
    # Stagnant or falling prices also lie near their base, which they reach in small steps.
    step = np.abs(np.diff(relative)).mean() / max(relative.mean() - 1, 0.005)
    wanders = falls >= max(len(ratios) / 3, 2) and (
        step > 0.3 and falls < 0.7 * len(ratios) if has_base else step > 0.1
    )
    if near and (wanders or (called_a_change and not has_base)):
        return [
            f"{label} looks like yearly growth, or inflation added to {100 if levels.max() > _HIGHEST_RATE else 1}: it "
            f"stays just above that, and falls in {falls} of {len(ratios)} years. {_MEND}"
        ]
    return []
