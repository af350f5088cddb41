"""Registers made by the job-choice model, written out plainly and apart from the package's estimator.

Preferences and job offers are those of single women in Thoresen and Vattø's Table B.3, with fewer terms, and with the
constant of the opportunity measure set so that 2% do not work, as in their sample. Wages and schedules are stylized:
the surtax of 2004 and the top rates follow their section 3.1.
"""

import numpy as np
import polars as pl

from eti_panel.methods.inputs import Inputs
from eti_panel.registers.register import Register
from eti_panel.tax.prices import Prices
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

GRID = np.array([0, 7.5, 12.5, 17.5, 22.5, 27.5, 32.5, 37.5, 42.5, 47.5, 52.5])
WEEKS, SUBSISTENCE = 48, 60_000
BRACKETS = {
    2004: [(0, 0.078), (80_000, 0.358), (354_300, 0.493), (906_900, 0.553)],
    2007: [(0, 0.078), (92_000, 0.358), (400_000, 0.448), (650_000, 0.478)],
}
PRICES = {2004: 1.0, 2007: 1.12}
CHOICE = {
    "consumption_weight": 0.5754,
    "consumption_exponent": 0.8082,
    "leisure_exponent": -2.4314,
    "leisure_weight": 2.1765,
    "leisure_weight:age": -0.0243,
    "leisure_weight:age_squared": 0.0005,
    "leisure_weight:children": -0.152,
    "opportunity": -2.9,
    "opportunity:education": 0.1388,
    "peak:37.5": 1.1117,
}
WAGE = {"wage": 4.15, "wage:education": 0.05, "wage:age": 0.008, "wage_sd": 0.28}
KEYS = {
    "hours": "hours",
    "nonlabor_income": "other_income",
    "household_size": "household",
    "subsistence": SUBSISTENCE,
    "taste_terms": ["age", "age_squared", "children"],
    "opportunity_terms": ["education"],
    "peaks": [37.5],
    "year": 2004,
}


def schedule():
    rows = [(year, float(lower), rate) for year, brackets in BRACKETS.items() for lower, rate in brackets]
    return pl.DataFrame(rows, ["year", "lower", "rate"], orient="row")


def price_index():
    return pl.DataFrame({"year": list(PRICES), "index": list(PRICES.values())})


def tax_due(earnings, year):
    """In the money of 2004."""
    due, previous = 0, 0
    for lower, rate in BRACKETS[year]:
        due, previous = due + (rate - previous) * np.maximum(earnings - lower / PRICES[year], 0), rate
    return due


def mean_log_wage(education, age):
    return WAGE["wage"] + WAGE["wage:education"] * education + WAGE["wage:age"] * age


def population(persons, rng):
    age, education = rng.integers(25, 63, persons), rng.integers(9, 20, persons)
    children = rng.choice(3, persons, p=[0.6, 0.25, 0.15])
    return pl.DataFrame(
        {
            "pid": np.arange(persons),
            "age": age,
            "age_squared": age**2,
            "education": education,
            "children": children,
            "household": 1 + children,
            "other_income": np.sqrt(1 + children) * (SUBSISTENCE + rng.lognormal(10.3, 1.0, persons)),
            "wage": np.exp(mean_log_wage(education, age) + WAGE["wage_sd"] * rng.standard_normal(persons)),
        }
    )


def probabilities(people, year=2004, truth=CHOICE):
    """(people, alternatives). An alternative at or below subsistence has none."""
    column = {name: people[name].to_numpy()[:, None] for name in people.columns}

    def index(name):
        return truth[name] + sum(value * column[key.split(":")[1]] for key, value in truth.items() if f"{name}:" in key)

    def box_cox(x, exponent):
        return (x**exponent - 1) / exponent

    earnings = column["wage"] * WEEKS * GRID
    surplus = (earnings - tax_due(earnings, year) + column["other_income"]) / np.sqrt(column["household"]) - SUBSISTENCE
    utility = truth["consumption_weight"] * box_cox(np.abs(surplus) / 10_000, truth["consumption_exponent"])
    utility += index("leisure_weight") * box_cox((80 - GRID) / 80, truth["leisure_exponent"])
    jobs = np.where(GRID > 0, np.exp(index("opportunity") + truth["peak:37.5"] * (GRID == 37.5)), 1)
    odds = np.exp(utility - utility.max(axis=1, keepdims=True)) * jobs * (surplus > 0)
    return odds / odds.sum(axis=1, keepdims=True)


def register(people, rng, years=(2004,), truth=CHOICE, noise=0.0):
    """One uniform draw sets a person's hours in all years. `noise` is a shock to log earnings after the first."""
    draw, frames = rng.random((people.height, 1)), []
    for year in years:
        hours = GRID[(probabilities(people, year, truth).cumsum(axis=1)[:, :-1] < draw).sum(axis=1)]
        shock = np.exp(rng.normal(0, noise * (year != years[0]), people.height))
        frames.append(
            people.with_columns(
                pl.col("wage", "other_income") * PRICES[year],
                year=pl.lit(year, pl.Int64),
                hours=hours,
                income=people["wage"].to_numpy() * PRICES[year] * WEEKS * hours * shock,
            )
        )
    return pl.concat(frames).sort("pid", "year")


def wage_elasticities(people, truth=CHOICE, known=True):
    """Each person's elasticities, averaged. Unless it is `known`, the wage is integrated out by quadrature."""
    wages, weights = [people["wage"].to_numpy()], [1.0]
    if not known:
        nodes, weights = np.polynomial.hermite_e.hermegauss(20)
        wages = [np.exp(mean_log_wage(people["education"], people["age"]) + WAGE["wage_sd"] * node) for node in nodes]
    before, after = (
        np.tensordot(weights, [probabilities(people.with_columns(wage=rise * wage), truth=truth) for wage in wages], 1)
        @ np.column_stack([GRID, GRID > 0])
        for rise in (1, 1.01)
    )
    hours, work = (after / before).T
    ratios = {"total": hours, "extensive": work, "intensive": hours / work}
    return {name: 100 * (ratio.mean() - 1) for name, ratio in ratios.items()}


def reform_effects(people, truth=CHOICE):
    """The mean changes from the tax of 2004 to that of 2007."""
    earnings = people["wage"].to_numpy()[:, None] * WEEKS * GRID
    before, after = probabilities(people, 2004, truth), probabilities(people, 2007, truth)
    old, new = tax_due(earnings, 2004), tax_due(earnings, 2007)
    changes = {
        "participation": (after - before) * (GRID > 0),
        "hours": (after - before) * GRID,
        "earnings": (after - before) * earnings,
        "revenue": after * new - before * old,
        "mechanical_revenue": before * (new - old),
    }
    return {name: change.sum(axis=1).mean() for name, change in changes.items()}


def continuous_hours(persons, rng, elasticity=0.3):
    """People whom the model does not describe: all work, and choose any hours, with no income effect.

    Returns the register of 2004, with hours reported with a 10% error, and the reform's true change in revenue.
    """
    people = population(persons, rng)
    wage, taste = people["wage"].to_numpy(), 36 * rng.lognormal(0, 0.2, persons)
    earnings = {}
    for year, brackets in BRACKETS.items():
        lower, rate = np.array(brackets).T[..., None]
        wanted = WEEKS * wage * taste * (wage * (1 - rate) / 110) ** elasticity
        tops = np.vstack([lower[1:] / PRICES[year], [np.inf]])
        earnings[year] = np.minimum(wanted, tops).max(axis=0)
    hours = earnings[2004] / WEEKS / wage * rng.lognormal(0, 0.1, persons)
    change = (tax_due(earnings[2007], 2007) - tax_due(earnings[2004], 2004)).mean()
    return people.with_columns(year=pl.lit(2004, pl.Int64), hours=hours, income=earnings[2004]), change


def inputs(frame, weight=None):
    """What an analysis draws on, for a frame from `register`."""
    trusted = Register.trusted(frame, "pid", "income", weight)
    return Inputs(register=trusted, tax=Tax((Schedule.of(schedule()),)), prices=Prices(PRICES, 2004))
