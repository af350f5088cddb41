"""What moves potential income apart from the stationary model: lasting shocks, and trends by income and region.

A feature that is off draws nothing, so it leaves the other draws of a seed as they are.
"""

from collections.abc import Sequence
from zlib import crc32

import numpy as np
import polars as pl

from eti_panel.engine.keys import factorize
from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.options.simulation import Behavior

_TOP_FROM = 0.75
"""In standard deviations of permanent income. Those in the top tenth lie about one more above it, on average."""


def permanent_paths(
    behavior: Behavior, start: Floats, experience: Ints, years: Sequence[int], rng: np.random.Generator, history: int
) -> Floats:
    """The permanent part of log potential income in each year, (persons, years), from its normal part `start`.

    `experience` is the years that each person has worked before the first. `history` seeds the shocks that all share.
    """
    period = np.arange(len(years))
    paths = np.tile(start[:, None], len(years))
    variance = (behavior.spread * behavior.phi) ** 2
    if behavior.pareto:
        paths += (rng.standard_exponential((len(start), 1)) - 1) / behavior.pareto
        variance += behavior.pareto**-2
    if behavior.walk:
        worked = np.maximum(experience[:, None] + period, 0)
        paths += behavior.walk * (rng.standard_normal(paths.shape) * np.diff(worked, prepend=0) ** 0.5).cumsum(axis=1)
        variance += behavior.walk**2 * worked.mean()
    middle = years[len(years) // 2] if behavior.episode_year is None else behavior.episode_year
    if middle not in years:
        raise StudyError(f"`episode_year` must be one of the simulated years, {years[0]} to {years[-1]}.")
    scale = 1 + behavior.widening * (period - period.mean())
    scale += behavior.episode * np.clip(np.array(years) - middle + 2, 0, 3)
    if scale.min() <= 0:
        raise StudyError("`widening` and `episode` leave permanent income no spread in some year. Take them nearer 0.")
    moved: Floats = paths * scale
    if behavior.top_shock:
        if not variance:
            raise StudyError("`top_shock` needs people to differ in permanent income. Set `phi` above 0.")
        cycle = behavior.top_shock * np.random.default_rng([history, 0, 1]).standard_normal(len(years)).cumsum()
        moved += np.maximum(paths / np.sqrt(variance) - _TOP_FROM, 0) * cycle
    return moved


def regional_drift(
    behavior: Behavior, rows: pl.DataFrame, by: Sequence[str], period: Ints, history: int
) -> Floats | float:
    """Each row's share in its region's fortunes. The regions are the tax's `region`, or else all its groups."""
    if not (behavior.region_trend or behavior.region_shock):
        return 0.0
    if not by:
        raise StudyError("`region_trend` and `region_shock` need regions: the tax 'sample', or a schedule with `by`.")
    codes, regions = factorize(rows, [name for name in by if name.lower() == "region"] or list(by))
    # Seeded by name, so that every block of people meets the same regions.
    seeds = ([history, crc32(repr(region).encode()), 2] for region in regions.rows())
    draws = np.array([np.random.default_rng(seed).standard_normal(period.max() + 2) for seed in seeds])
    paths: Floats = (behavior.region_trend * draws[:, :1] + behavior.region_shock * draws[:, 1:]).cumsum(axis=1)
    return paths[codes, period]
