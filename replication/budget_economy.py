"""Economies with known slope and income effects, for checking budget-set regression.

On a linear budget a person earns `ability * (slope / 0.6)^e * exp(-g * virtual / 300)`, which meets the Slutsky
condition, with ability, e and g all varying between people. Amounts are real and in thousands.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from eti_panel.methods.budget_set.analysis import estimate
from eti_panel.methods.budget_set.options import BudgetSetOptions
from eti_panel.methods.inputs import Inputs
from eti_panel.registers.register import Register
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

FIRST_YEAR = 2001


@dataclass(frozen=True)
class Economy:
    regions: int = 50
    years: int = 8
    flat_regions: bool = False
    """Regions differ by a flat rate on top of one national schedule. Otherwise all rates and kinks differ."""
    years_a_person: int = 1
    growth: float = 0.014
    endogeneity: float = 0.0
    """The correlation of ability with the part of nonlabor income that transfers do not explain."""
    error: float = 1.0
    """Scales the measurement errors."""
    local_shock: float = 0.0
    """The standard deviation of a shock to log ability in each region and year. It breaks the model."""
    sorting: float = 0.0
    """How much log ability rises with a region's mean net-of-tax rate. It breaks the model too."""

    @cached_property
    def brackets(self):
        """Lower ends and rates, each (years, regions, 3). They are the same in every draw."""
        rng = np.random.default_rng(1)
        shape = (self.years, 1 if self.flat_regions else self.regions, 3)
        lower = rng.uniform([0, 180, 340], [0, 280, 480], shape)
        rises = rng.uniform([0.2, 0.05, 0.03], [0.24 if self.flat_regions else 0.36, 0.18, 0.15], shape)
        flat = rng.uniform(0, 0.14 * self.flat_regions, (self.years, self.regions, 1))
        return lower + 0 * flat, rises.cumsum(axis=2) + flat

    def schedule(self, brackets=None):
        lower, rate = brackets or self.brackets
        year, region, _ = np.indices(lower.shape).reshape(3, -1)
        return pl.DataFrame({"year": FIRST_YEAR + year, "region": region, "lower": lower.ravel(), "rate": rate.ravel()})

    @cached_property
    def tax(self):
        return Tax((Schedule.of(self.schedule(), ("region",)),))

    def people(self, rows, rng):
        persons, stay = rows // self.years_a_person, self.years_a_person
        talent, shock = rng.standard_normal((2, persons))
        ability = self.endogeneity * shock + np.sqrt(1 - self.endogeneity**2) * talent
        transfer = rng.uniform(0, 120, rows)
        people = {
            "pid": np.arange(persons).repeat(stay),
            "year": (rng.integers(self.years - stay + 1, size=(persons, 1)) + np.arange(stay)).ravel(),
            "region": rng.integers(self.regions, size=persons).repeat(stay),
            "ability": 330 * np.exp(0.35 * ability.repeat(stay) + 0.1 * rng.standard_normal(rows)),
            "elasticity": rng.uniform(0.2, 0.8, persons).repeat(stay),
            "leisure": rng.uniform(0, 0.2, persons).repeat(stay),
            "transfer": transfer,
            "other_income": transfer + 40 * np.exp(0.5 * shock.repeat(stay)),
        }
        rate = self.brackets[1].mean(axis=(0, 2))
        local = self.sorting * (rate.mean() - rate) + np.zeros((self.years, 1))
        if self.local_shock:
            local += rng.normal(0, self.local_shock, local.shape)
        return people | {"ability": people["ability"] * np.exp(local[people["year"], people["region"]])}

    def choose(self, people, brackets=None, tilt=0.0, gift=0.0):
        """Income, by Hausman's (1979) rule for convex budgets. `tilt` is added to every slope."""
        lower, rate = (table[people["year"], people["region"]].T for table in brackets or self.brackets)
        upper = np.vstack([lower[1:], np.full(lower.shape[1], np.inf)])
        virtual = people["other_income"] + gift + np.cumsum(np.diff(rate, axis=0, prepend=0) * lower, axis=0)
        productivity = np.exp(self.growth * (people["year"] - (self.years - 1) / 2))
        response = people["elasticity"] * np.log(productivity * (1 - rate + tilt) / 0.6)
        wanted = productivity * people["ability"] * np.exp(response - people["leisure"] * virtual / 300)
        return np.minimum(wanted, upper).max(axis=0)

    def due(self, people, income, brackets=None):
        lower, rate = (table[people["year"], people["region"]].T for table in brackets or self.brackets)
        return (np.diff(rate, axis=0, prepend=0) * np.maximum(income - lower, 0)).sum(axis=0)

    def recorded(self, income, rng):
        """With multiplicative and additive errors, which are the same along any leading axis."""
        rows = income.shape[-1]
        return income * rng.normal(1, 0.1 * self.error, rows) + rng.normal(0, 10 * self.error, rows)

    def draw(self, rows, seed):
        rng = np.random.default_rng(seed)
        people = self.people(rows, rng)
        income = self.recorded(self.choose(people), rng)
        seen = {name: people[name] for name in ("pid", "region", "transfer", "other_income")}
        return pl.DataFrame({**seen, "year": FIRST_YEAR + people["year"], "income": income})

    def truth(self, reform=None, rows=1_000_000):
        """The effects, from the same people's choices under shifted budgets."""
        rng = np.random.default_rng(2**32)
        people = self.people(rows, rng)
        income = self.choose(people)
        truth = {
            "slope_effect": (self.choose(people, tilt=1e-4) - income).mean() / 1e-4,
            "income_effect": (self.choose(people, gift=0.1) - income).mean() / 0.1,
        }
        if reform:
            chosen = np.array([income, self.choose(people, reform)])
            truth["income_change"] = (chosen[1] - income).mean()
            for prefix, (before, after) in (("", chosen), ("recorded_", self.recorded(chosen, rng))):
                old, static = self.due(people, before), self.due(people, before, reform)
                truth[f"{prefix}revenue_change"] = (self.due(people, after, reform) - old).mean()
                truth[f"{prefix}mechanical_revenue_change"] = (static - old).mean()
        return truth

    def fit(self, frame, diagnostics=False, **keys):
        keys = {"name": "fit", "nonlabor_income": "other_income", "growth": self.growth, **keys}
        keys = {key: value for key, value in keys.items() if value is not None}
        inputs = Inputs(register=Register.trusted(frame, "pid", "income"), tax=self.tax, diagnostics=diagnostics)
        (finding,) = estimate([BudgetSetOptions.parse(keys)], inputs)
        return finding
