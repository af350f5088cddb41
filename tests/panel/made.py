"""Small registers with gaps, movers, zeros and nulls, and a way to run a study on frames."""

import numpy as np
import polars as pl

from eti_panel.engine.workers import Workers
from eti_panel.study.options import Study
from eti_panel.study.steps import prepare
from tests.support import in_memory

YEARS = range(2000, 2011)
STATES = 6
PRICES = {year: 1.025 ** (year - 2000) * (1 + 0.01 * (year % 3)) for year in YEARS}


def brackets(year, state):
    """(lower, rate), with a reform every year that differs by state."""
    rng = np.random.default_rng([year, state])
    lower = np.array([5_000, 22_000, 40_000]) * PRICES[year] * rng.uniform(0.85, 1.15, 3)
    return list(zip(lower.round().tolist(), np.add(rng.uniform(0, 0.14, 3), [0.1, 0.24, 0.38]).tolist(), strict=True))


def schedule():
    rows = [(year, state, *own) for year in YEARS for state in range(STATES) for own in brackets(year, state)]
    return pl.DataFrame(rows, schema=["year", "state", "lower", "rate"], orient="row")


def register(persons=600, seed=0):
    rng = np.random.default_rng(seed)
    shape = (persons, len(YEARS))

    def fixed(values):
        return np.repeat(values, len(YEARS))

    year = np.tile(np.array(YEARS), persons)
    prices = np.tile([PRICES[own] for own in YEARS], persons)
    income = prices * np.exp(10.2 + fixed(rng.normal(0, 0.5, persons)) + rng.normal(0, 0.25, shape).ravel())
    size = len(year)
    frame = pl.DataFrame(
        {
            "pid": fixed(np.arange(persons) * 7 + 3),
            "year": year,
            "income": np.where(rng.random(size) < 0.02, 0, income),
            "state": ((rng.integers(0, STATES, (persons, 1)) + (rng.random(shape) < 0.04).cumsum(1)) % STATES).ravel(),
            "cohort": fixed(rng.integers(0, 5, persons)),
            "town": fixed(rng.integers(0, 40, persons)),
            "age": year - fixed(rng.integers(1945, 1980, persons)) + 3 * (rng.random(size) < 0.02),
            "married": (rng.random(size) < 0.8).astype(int),
            "sector": rng.choice(["farm", "office", "shop"], size),
            "w": rng.integers(1, 5, size).astype(float),
            "wealth": pl.Series(np.where(rng.random(size) < 0.05, np.nan, rng.normal(size=size)), nan_to_null=True),
            "broad": income * rng.uniform(1, 1.4, size) * (rng.random(size) > 0.02),
            "other": prices * rng.uniform(0, 4000, size),
        }
    )
    return frame.filter(rng.random(size) > 0.08)


def inputs_for(rows, panel, weight=None, partition_bytes=60_000, **tables):
    """Several partitions, in memory. The panel keeps every column of a frame."""
    keep = [name for name in rows.columns if name != "pid"] if isinstance(rows, pl.DataFrame) else []
    study = {
        "register": {"files": rows, "id": "pid", "income": "income", "weight": weight},
        "tax": {"schedule": schedule(), "by": "state"},
        "prices": {"index": pl.DataFrame({"year": list(PRICES), "index": list(PRICES.values())}), "base_year": 2005},
        "panel": {"keep": keep} | panel,
    }
    return prepare(Study.parse(study | tables), Workers(partition_bytes=partition_bytes), in_memory)


def exported(inputs):
    return inputs.panel.lazy().collect().sort("pid", "year")
