"""A small messy register around a cut of the top rate in 2007, and the slow obvious pieces of its designs."""

from functools import cache

import numpy as np
import polars as pl

import eti_panel as eti

YEARS = np.arange(2001, 2011)
INDEX = 1.03 ** (YEARS - 2010)
TOP = 60_000
PRICES = pl.DataFrame({"year": YEARS, "index": INDEX})
GROUPS = {"treated": "assigned_income > 70000", "control": "assigned_income between 25000 and 50000"}
STUDY = {"year": 2007, "assign_years": [2001, 2002], "years": [2004, 2010]}
FRACTILES = {
    "design": "cross_sections",
    "treated": "income_percentile >= 85",
    "control": "income_percentile between 40 and 69",
}


def schedule(after=0.35):
    rows = [
        (year, lower * index, rate)
        for year, index in zip(YEARS.tolist(), INDEX, strict=True)
        for lower, rate in ((0, 0.2), (20_000, 0.3), (TOP, 0.5 if year < 2007 else after))
    ]
    return pl.DataFrame(rows, ["year", "lower", "rate"], orient="row")


def rate(year, real):
    return np.select([real < 20_000, real < TOP, year < 2007], [0.2, 0.3, 0.5], 0.35)


@cache
def frame(persons=2500, seed=0, messy=True):
    """The elasticity is 0.4 at the rate on potential income. Messy data have gaps, zeros and missing values."""
    rng = np.random.default_rng(seed)
    pid, place = np.divmod(np.arange(persons * len(YEARS)), len(YEARS))
    potential = np.exp(rng.normal(10.6, 0.6, persons)[pid] + rng.normal(0, 0.08, len(pid)))
    real = potential * ((1 - rate(YEARS[place], potential)) / 0.5) ** (0.4 * (potential > TOP))
    rows = pl.DataFrame(
        {
            "pid": pid + 1000,
            "year": YEARS[place],
            "income": real * INDEX[place],
            "w": rng.uniform(0.5, 3, persons)[pid],
            "sex": rng.integers(0, 2, persons)[pid],
            "region": rng.integers(0, 40, persons)[pid],
            "children": rng.integers(0, 4, len(pid)).astype(float),
            "sector": rng.choice(["farm", "mill", "shop"], len(pid)),
        }
    )
    if not messy:
        return rows
    luck = pl.Series(rng.random(len(pid)))
    return rows.with_columns(
        income=pl.when(luck < 0.01).then(None).when(luck < 0.03).then(0).otherwise("income"),
        children=pl.when(luck < 0.98).then("children"),
    ).filter((luck < 0.4) | (luck > 0.5))


def priced(rows):
    """With real income, and the log net-of-tax rate where that is positive."""
    real = rows["income"].to_numpy() / INDEX[rows["year"].to_numpy() - 2001]
    rates = np.where(real > 0, rate(rows["year"].to_numpy(), real), 0)
    return rows.with_columns(real=pl.Series(real).fill_nan(None), rate=rates, x=np.log1p(-rates))


@cache
def register(weight=None):
    return eti.read_register(frame(), id="pid", income="income", weight=weight)


def reform(rows=None, tax=None, weight=None, **keys):
    data = register(weight) if rows is None else eti.read_register(rows, id="pid", income="income", weight=weight)
    return eti.reform(data, schedule() if tax is None else tax, PRICES, **{"year": 2007, **keys})


def study_text(folder, rows):
    rows.write_parquet(folder / "income.parquet")
    schedule().write_csv(folder / "tax.csv")
    PRICES.write_csv(folder / "prices.csv")
    return """
[register]
files = "income.parquet"
id = "pid"
income = "income"
[[tax]]
schedule = "tax.csv"
[prices]
index = "prices.csv"
"""
