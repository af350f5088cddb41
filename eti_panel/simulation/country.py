"""An invented country: a national tax with a reform, regional taxes that change, inflation, and people who differ."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from eti_panel.engine.keys import uniforms
from eti_panel.engine.partitions import YEAR
from eti_panel.estimators.arrays import Floats
from eti_panel.options.simulation import Behavior
from eti_panel.simulation.economy import Economy, Layer, People
from eti_panel.tax.prices import Prices

NAME = "sample"
FIRST_YEAR = 2010
REGIONS = 30
_BEHAVIOR = {
    "elasticity": 0.4,
    "mean": 10.8,
    "spread": 0.55,
    "phi": 0.92,
    "process": "ma1",
    "noise": 0.003,
    "growth": 0.01,
    "entry": 0.1,
    "exit": 0.1,
}
_EDUCATION = 0.4
"""The step between levels of education, in standard deviations of permanent income."""


def country(years: int) -> Economy:
    calendar = tuple(range(FIRST_YEAR, FIRST_YEAR + years))
    index = np.round(100 * np.cumprod(np.append(1, 1.01 + 0.02 * _law(1, 1, years - 1)[0])), 1)
    layers = Layer("national", _national(index / index[-1])), Layer("regional", _regional(years), ("region",))
    prices = Prices(dict(zip(calendar, index.tolist(), strict=True)), calendar[-1])
    return Economy(NAME, calendar, layers, Behavior.parse(_BEHAVIOR), prices, _census, whole_incomes=True)


def _law(stream: int, rows: int, years: int) -> Floats:
    """Uniform draws that are the same for every seed: the law is part of the country, not of a sample."""
    return uniforms(np.arange(rows, dtype=np.uint64), stream, years)


def _national(price_level: Floats) -> pl.DataFrame:
    """Thresholds follow prices. Halfway, a reform cuts the top rate and raises its threshold."""
    rows = []
    for period, level in enumerate(price_level):
        threshold, top = (66_000, 0.24) if period >= len(price_level) // 2 else (60_000, 0.30)
        for lower, rate in ((0, 0.0), (12_000, 0.10), (threshold, top)):
            rows.append((FIRST_YEAR + period, int(round(lower * level, -2)), rate))
    return pl.DataFrame(rows, [YEAR, "lower", "rate"], orient="row")


def _regional(years: int) -> pl.DataFrame:
    """A flat tax, which each region resets about every third year for reasons that have nothing to do with income."""
    rate = 0.16 + 0.12 * _law(2, REGIONS, years)
    resets = _law(3, REGIONS, years) < 1 / 3
    for period in range(1, years):
        rate[:, period] = np.where(resets[:, period], rate[:, period], rate[:, period - 1])
    period_of, region = np.indices((years, REGIONS)).reshape(2, -1)
    return pl.DataFrame(
        {YEAR: FIRST_YEAR + period_of, "region": region + 1, "lower": 0, "rate": rate.T.round(3).ravel()}
    )


def _census(rng: np.random.Generator, persons: int, years: Sequence[int]) -> People:
    education = rng.integers(0, 3, persons)
    traits = pl.DataFrame(
        {
            "birth_year": years[0] - rng.integers(21, 61, persons),
            "education": education,
            "sex": pl.Series(["female", "male"]).gather(rng.integers(0, 2, persons)),
        }
    )
    # One draw a year decides both, since a move and a change of marital status are rare.
    events = rng.random((persons, len(years)))
    steps = (events < 0.015).astype(np.int64)
    steps[:, 0] = 1
    moves = np.nonzero(steps)
    steps[moves] = rng.integers(0, REGIONS, len(moves[0]))
    other_income = np.exp(8 + 0.8 * rng.standard_normal((persons, 1)) + 0.4 * (rng.random(events.shape) - 0.5))
    yearly = {
        "region": steps.cumsum(axis=1) % REGIONS + 1,
        "married": ((events > 0.98).cumsum(axis=1) + rng.integers(0, 2, (persons, 1))) % 2,
        "other_income": (other_income / 100).round().astype(np.int64) * 100,
    }
    return People(traits, yearly, _EDUCATION * (education - 1.0), _EDUCATION**2 * 2 / 3)
