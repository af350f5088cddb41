"""The three invented countries of `examples/`: their laws as plain arithmetic, and people who respond to them.

The laws here share no code with the package, so they also check its rates.

python -m replication.countries write        writes the examples' tables and registers again
python -m replication.countries [--draws N]  the lagged estimate's bias and coverage
"""

import argparse
import json
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

import eti_panel as eti

EXAMPLES = Path(__file__).parents[1] / "examples"
YEARS = range(2005, 2015)


def prices(year):
    return 1.02 ** (year - 2014)


def indexed(amount, year):
    return round(amount * prices(year), -2)


def above(amount, threshold):
    return np.maximum(amount - threshold, 0)


def municipal_rate(municipality, year):
    """Each has its own level, and changes it once."""
    change = (municipality * 7 % 11 - 5) * 0.004 * (year >= 2007 + municipality % 7)
    return np.round(0.29 + municipality * 37 % 50 * 0.001 + change, 3)


def danish_law(year):
    reformed = year >= 2011
    return {
        "allowance": indexed(42_000, year),
        "middle_from": indexed(290_000, year),
        "top_from": indexed(420_000 if reformed else 380_000, year),
        "middle": 0.0 if reformed else 0.06,
        "top": 0.10 if reformed else 0.15,
    }


def danish_tax(year, person):
    law, married = danish_law(year), ~np.isnan(person["spouse_labor"])
    personal, theirs = 0.92 * person["labor"], 0.92 * person["spouse_labor"]
    state = personal + above(person["capital"], 0)
    their_taxable = theirs + person["spouse_capital"] - person["spouse_deductions"]
    spare_allowance = np.where(married, above(law["allowance"], their_taxable), 0)
    spare_middle = np.where(married, above(law["middle_from"], theirs + above(person["spouse_capital"], 0)), 0)
    taxable = personal + person["capital"] - person["deductions"]
    return (
        0.08 * person["labor"]
        + municipal_rate(person["municipality"], year) * above(taxable, law["allowance"] + spare_allowance)
        + law["middle"] * above(state, law["middle_from"] + spare_middle)
        + 0.05 * above(state, law["allowance"])
        + law["top"] * above(state, law["top_from"])
    )


def danish_tables():
    laws = {year: danish_law(year) for year in YEARS}
    towns = [(year, town) for year in YEARS for town in range(1, 21)]
    return {
        "contribution": [{"year": year, "rate": 0.08} for year in YEARS],
        "municipal": [
            {"year": year, "municipality": town, "lower": laws[year]["allowance"], "rate": municipal_rate(town, year)}
            for year, town in towns
        ],
        "state": [
            {"year": year, "name": name, "lower": law[start], "rate": round(rate, 3)}
            for year, law in laws.items()
            for name, start, rate in (("bottom", "allowance", 0.05), ("top", "top_from", 0.05 + law["top"]))
        ],
        "middle": [{"year": year, "lower": law["middle_from"], "rate": law["middle"]} for year, law in laws.items()],
        "thresholds": [
            {"year": y, "allowance": law["allowance"], "middle_from": law["middle_from"]} for y, law in laws.items()
        ],
    }


def german_zones(year):
    """Each zone's start, and its rate at its start and its end."""
    low, knee, top = (0.23, 0.28, 0.51) if year < 2009 else (0.19, 0.26, 0.47) if year < 2011 else (0.14, 0.24, 0.42)
    return [(indexed(8_400, year), low, knee), (indexed(13_500, year), knee, top), (indexed(53_000, year), top, top)]


def german_tax(year, person):
    married = ~np.isnan(person["spouse_income"])
    share = np.where(married, (person["income"] + person["spouse_income"]) / 2, person["income"])
    zones, tax = german_zones(year), 0.0
    for (start, first, last), end in zip(zones, [zones[1][0], zones[2][0], np.inf], strict=True):
        inside = np.minimum(above(share, start), end - start)
        tax += inside * (first + (last - first) * inside / (end - start) / 2)
    return np.where(married, 2, 1) * tax


def german_tables():
    rows = [(year, *zone) for year in YEARS for zone in german_zones(year)]
    return {"tariff": [{"year": y, "lower": z, "rate": a, "rate_end": None if a == b else b} for y, z, a, b in rows]}


def swedish_credit(year):
    largest = indexed(0 if year < 2007 else 40_000 if year < 2010 else 75_000, year)
    return {"phase_in": 0.3, "largest": largest, "phase_out": 0.1, "phase_out_from": indexed(600_000, year)}


def swedish_state(year):
    first = indexed(340_000 if year < 2009 else 420_000, year)
    return [("state", first, 0.2 if year < 2012 else 0.15), ("surtax", indexed(620_000, year), 0.25)]


def swedish_tax(year, person):
    law, income = swedish_credit(year), person["income"]
    earned = np.minimum(law["phase_in"] * income, law["largest"])
    deduction = above(earned, law["phase_out"] * above(income, law["phase_out_from"]))
    (_, first, lower_rate), (_, second, upper_rate) = swedish_state(year)
    state = lower_rate * above(income, first) + (upper_rate - lower_rate) * above(income, second)
    return state + municipal_rate(person["municipality"], year) * (income - deduction)


def swedish_tables():
    towns = [(year, town) for year in YEARS for town in range(1, 291)]
    return {
        "municipal": [{"year": year, "municipality": town, "rate": municipal_rate(town, year)} for year, town in towns],
        "credit": [{"year": year, **swedish_credit(year)} for year in YEARS],
        "state": [{"year": y, "name": n, "lower": z, "rate": t} for y in YEARS for n, z, t in swedish_state(y)],
    }


@dataclass(frozen=True)
class Country:
    tax: Callable
    tables: Callable
    income: str
    median: float
    elasticity: float
    persons: int
    municipalities: int = 0
    couples: bool = True

    def rate(self, year, person, amount=None, step=0.01):
        """On a little more of one amount; a negative step takes some away, as for deductions."""
        amount = amount or self.income
        return (self.tax(year, {**person, amount: person[amount] + step}) - self.tax(year, person)) / abs(step)


COUNTRIES = {
    "danish_style": Country(danish_tax, danish_tables, "labor", 390_000, 0.2, 16_000, 20),
    "german_style": Country(german_tax, german_tables, "income", 44_000, 0.3, 10_000),
    "swedish_style": Country(swedish_tax, swedish_tables, "income", 380_000, 0.25, 10_000, 290, couples=False),
}


def with_spouses(person, spouse):
    """`spouse` is each person's position, or -1."""
    return person | {f"spouse_{name}": np.where(spouse < 0, np.nan, amount[spouse]) for name, amount in person.items()}


def chosen_incomes(country, year, person, spouse, potential):
    """Each earns potential * (1 - rate) ** elasticity, given the spouse's income, or bunches at a kink."""
    person = person | {country.income: potential * 0.55**country.elasticity}
    for _ in range(3 if country.couples else 1):
        household, low, high = with_spouses(person, spouse), 0.6 * potential, 1.1 * potential
        for _ in range(16):
            middle = (low + high) / 2
            wanted = potential * (1 - country.rate(year, household | {country.income: middle})) ** country.elasticity
            low, high = np.where(wanted > middle, middle, low), np.where(wanted > middle, high, middle)
        person[country.income] = (low + high) / 2
    return person[country.income]


def write(name, folder, persons=None, seed=0):
    """The country's tables, yearly files and study file."""
    country, rng = COUNTRIES[name], np.random.default_rng(seed)
    persons = persons or country.persons
    folder.mkdir(parents=True, exist_ok=True)
    if folder != EXAMPLES / name:
        shutil.copy(EXAMPLES / name / "study.toml", folder)
    index = {"prices": [{"year": year, "index": round(100 * prices(year), 4)} for year in YEARS]}
    for table, rows in (country.tables() | index).items():
        pl.DataFrame(rows, infer_schema_length=None).write_csv(folder / f"{table}.csv")
    position = np.arange(persons)
    spouse = np.where((position < persons // 10 * 6) & country.couples, position ^ 1, -1)
    home = np.where(spouse < 0, position, position // 2 * 2)
    ids = 100_000 + rng.permutation(persons)
    born, town = rng.integers(1950, 1981, persons)[home], rng.integers(1, country.municipalities + 2, persons)[home]
    town = 1 + town % max(country.municipalities, 1)
    sex = np.where(position % 2, "female", "male")
    pl.DataFrame({"pid": ids, "birth_year": born, "sex": sex}).sort("pid").write_parquet(folder / "persons.parquet")
    lasting, shock = np.log(country.median) + rng.normal(0, 0.42, persons), rng.normal(0, 0.06, persons)
    wealth, commute = rng.normal(-15_000, 25_000, persons), rng.gamma(2, 7_000, persons)
    for year in YEARS:
        # Shocks are gone after two years, so income two years earlier makes a valid instrument.
        lasting, earlier, shock = lasting + rng.normal(0, 0.02, persons), shock, rng.normal(0, 0.06, persons)
        person = {"municipality": town} if country.municipalities else {}
        if name == "danish_style":
            person["capital"] = np.round(prices(year) * (wealth + rng.normal(0, 4_000, persons)), -3)
            person["deductions"] = np.round(prices(year) * commute, -3)
        income = chosen_incomes(country, year, person, spouse, prices(year) * np.exp(lasting + shock + 0.4 * earlier))
        person[country.income] = np.round(income * np.exp(rng.normal(0, 0.005, persons)))
        rows = pl.DataFrame({"pid": ids, **person}).cast(pl.Int64)
        if country.couples:
            rows = rows.with_columns(spouse_id=pl.Series(ids[spouse]).scatter(np.flatnonzero(spouse < 0), None))
        rows.sort("pid").write_parquet(folder / f"income_{year}.parquet")


def lagged_estimate(folder):
    """The example's model `lagged`, without its other analyses."""
    text = (folder / "study.toml").read_text(encoding="utf-8")
    keys = {"instrument": "lag2", "income_control_lag": 2}
    model = '[[iv]]\nname = "lagged"\n' + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    (folder / "lagged.toml").write_text(text[: text.index("# The analyses")] + model, encoding="utf-8")
    return eti.run(folder / "lagged.toml", folder / "out")["lagged"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", nargs="?", choices=["write"])
    parser.add_argument("--draws", type=int, default=20)
    given = parser.parse_args()
    for name, country in COUNTRIES.items():
        if given.task:
            write(name, EXAMPLES / name)
            continue
        found = []
        for seed in range(1, given.draws + 1):
            with tempfile.TemporaryDirectory() as folder:
                write(name, Path(folder), seed=seed)
                found.append(lagged_estimate(Path(folder)))
        values = [estimate.elasticity for estimate in found]
        covered = sum(estimate.ci[0] <= country.elasticity <= estimate.ci[1] for estimate in found)
        print(
            f"{name}: truth {country.elasticity}, mean {np.mean(values):.3f}, spread {np.std(values, ddof=1):.3f}, "
            f"mean error {np.mean([estimate.se for estimate in found]):.3f}, covered in {covered} of {given.draws}"
        )


if __name__ == "__main__":
    main()
