"""Simulated people under real US federal and state law, 1979-2008, and the cell instrument of Burns and Ziliak.

    python examples/us_taxsim.py out/us

It needs the extra `taxsim`. As in the matched Current Population Survey, each person is seen in two adjacent years.
Everyone maximizes isoelastic utility over the whole budget set, earned income credit and all.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl
from taxsim_py import calculate_taxes

import eti_panel as eti

ELASTICITY = 0.4
YEARS = np.arange(1979, 2009)
PRICES = 1.035 ** (YEARS - 2008)
GRID = np.geomspace(4_000, 900_000, 240)
REACH = np.arange(-30, 12)
"""The grid's segments, around potential income, among which the best one lies."""

STUDY = """
[register]
files = "register.parquet"
id = "pid"
income = "wages"

[columns]
cohort = "floor(birth_year / 20) * 3 + education"

[[tax]]
calculator = "taxsim"
inputs = { pwages = "wages", mstat = "filing_status", state = "state" }
state_codes = "taxsim"

[prices]
index = "prices.csv"

[panel]
span = 1
cell = ["cohort", "state"]
# A cell holds a few dozen pairs, so a person's own shock would move its mean.
leave_one_out = true

[[iv]]
name = "burns_ziliak"
instrument = "cell"
income_control = "none"
absorb = ["cohort", "state", "year"]
cluster = [["cohort", "state"]]
"""


def people(persons: int, states: int, rng: np.random.Generator) -> pl.DataFrame:
    first = rng.choice(YEARS[:-1], persons)
    education = rng.integers(0, 3, persons)
    traits = pl.DataFrame(
        {
            "pid": np.arange(persons),
            "birth_year": first - rng.integers(25, 60, persons),
            "education": education,
            "state": rng.choice(np.linspace(1, 51, states).astype(int), persons),
            "filing_status": rng.integers(1, 3, persons),
        }
    )
    permanent = 10.4 + 0.55 * education + rng.normal(0, 0.3, persons)
    return pl.concat(
        traits.with_columns(year=first + later, potential=np.exp(permanent + rng.normal(0, 0.05, persons)))
        for later in (0, 1)
    )


def choose(potential: np.ndarray, due: np.ndarray) -> np.ndarray:
    """The best real income of each person, given real tax due at each point of the grid."""
    j = np.clip(np.searchsorted(GRID, potential)[:, None] + REACH, 0, len(GRID) - 2)
    net_of_tax, potential = (1 - np.diff(due) / np.diff(GRID))[j], potential[:, None]
    income = np.clip(potential * np.maximum(net_of_tax, 0) ** ELASTICITY, GRID[j], GRID[j + 1])
    power = 1 + 1 / ELASTICITY
    utility = GRID[j] - due[j] + net_of_tax * (income - GRID[j]) - potential / power * (income / potential) ** power
    return income[np.arange(len(income)), utility.argmax(axis=1)]


def write_study(folder: Path, persons: int, states: int, seed: int) -> Path:
    groups = people(persons, states, np.random.default_rng(seed)).partition_by("year", "state", "filing_status")
    keys = pl.concat(group.select("year", "state", mstat="filing_status").head(1) for group in groups)
    prices = PRICES[keys["year"].to_numpy() - YEARS[0]]
    points = keys[np.repeat(np.arange(len(groups)), len(GRID))].with_columns(pwages=np.outer(prices, GRID).ravel())
    taxes = calculate_taxes(points)
    due = (taxes["fiitax"] + taxes["siitax"]).to_numpy().reshape(len(groups), -1) / prices[:, None]
    register = pl.concat(
        group.drop("potential").with_columns(wages=price * choose(group["potential"].to_numpy(), own))
        for group, own, price in zip(groups, due, prices, strict=True)
    )
    folder.mkdir(parents=True, exist_ok=True)
    register.write_parquet(folder / "register.parquet")
    pl.DataFrame({"year": YEARS, "index": PRICES}).write_csv(folder / "prices.csv")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder / "study.toml"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--persons", type=int, default=400_000)
    parser.add_argument("--states", type=int, default=51)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print(eti.run(write_study(given.folder, given.persons, given.states, given.seed), given.folder / "out"))
    print(f"The true elasticity is {ELASTICITY}.")
