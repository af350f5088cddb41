"""Incomes that look like a register's, with a known elasticity, for the bunching estimators.

Log potential income is a permanent level with a Pareto tail at each end, plus a persistent normal part, plus a skewed
and fat-tailed yearly shock that is larger far from the middle. People choose with quasi-linear, isoelastic utility,
then miss their choice, then may round it. Nothing here uses the estimators' own model of choice.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import polars as pl
from scipy import stats

from eti_panel.methods.inputs import Inputs
from eti_panel.registers.register import Register
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

TYPICAL, FIRST_YEAR = 40_000, 2015
BODY, TOP_INDEX, BOTTOM_INDEX = 0.22, 2.5, 1.8
DRIFT, RHO = 0.18, 0.8
CALM, UPSET, UPSET_SHARE = (0.015, 0.05), (-0.085, 0.35), 0.15
"""The mean and deviation of the yearly shock in most years, and in the others."""
PAY_SCALE = (0.03, 0.07)
"""The mean and deviation of log income over the threshold, for those on a pay scale."""


def volatility(level: np.ndarray) -> np.ndarray:
    return 1 + 0.8 * np.tanh(level / 1.5) ** 2


@cache
def distribution() -> tuple[np.ndarray, np.ndarray]:
    """Log potential income over `TYPICAL` at many points, and the share of people below each."""
    level, points = np.linspace(-7, 7, 351), np.linspace(-2, 3.5, 2751)
    upper, lower = (stats.exponnorm(1 / (BODY * index), scale=BODY) for index in (TOP_INDEX, BOTTOM_INDEX))
    weights = BOTTOM_INDEX * upper.pdf(level) + TOP_INDEX * lower.pdf(-level)
    below = sum(
        share
        * stats.norm.cdf(points[:, None], level + mean * volatility(level), np.hypot(DRIFT, sd * volatility(level)))
        for share, (mean, sd) in ((1 - UPSET_SHARE, CALM), (UPSET_SHARE, UPSET))
    )
    return points, below @ weights / weights.sum()


@dataclass(frozen=True)
class World:
    elasticity: float
    """The mean among those who respond."""
    noise: float = 0.0
    friction: str = "normal"
    """Or "t", with 3 degrees of freedom, or "offers": the better of the two jobs next to one's choice."""
    precise: float = 0.0
    """The share who never miss."""
    inert: float = 0.0
    varied: bool = False
    percentile: float = 90
    rates: tuple[float, ...] = (0.40, 0.55)
    """A third rate starts 6% above the threshold."""
    jump: float = 0.0
    """At a notch, as a share of the threshold. Only bunchers then miss, and from below."""
    rounding: tuple[tuple[int, float], ...] = ()
    """Each unit with the share who round to it. The threshold is a multiple of all."""
    on_pay_scale: float = 0.0

    @property
    def truth(self) -> float:
        return self.elasticity if self.jump else self.elasticity * (1 - self.inert)

    @cached_property
    def kink(self) -> float:
        points, below = distribution()
        unit = max(dict(self.rounding), default=1000)
        return unit * float(np.round(TYPICAL * np.exp(np.interp(self.percentile / 100, below, points)) / unit))

    @property
    def lower(self) -> list[float]:
        return [0.0, self.kink, round(1.06 * self.kink, -2)][: len(self.rates)]

    def tax(self, years: int = 1) -> Tax:
        law = pl.DataFrame({"lower": self.lower, "rate": self.rates})
        law = law.with_columns(lump_sum=(pl.col("lower") == self.kink) * self.jump * self.kink)
        return Tax((Schedule.of(pl.DataFrame({"year": FIRST_YEAR + np.arange(years)}).join(law, how="cross"), ()),))

    def one_year(self, people: int, seed: int) -> Inputs:
        """Of `people`, only those who could end up in the estimators' bins are drawn."""
        rng, (points, below) = np.random.default_rng(seed), distribution()
        furthest = self.elasticity * (5 if self.varied else 1) * np.log((1 - self.rates[0]) / (1 - self.rates[-1]))
        reach = 0.34 + 5 * self.noise
        ends = np.log(self.kink / TYPICAL) + np.array([-reach, reach + furthest + 0.16 * bool(self.jump)])
        low, high = np.interp(ends, points, below)
        scaled = rng.binomial(people, self.on_pay_scale)
        ranks = np.sort(rng.uniform(low, high, rng.binomial(people - scaled, high - low)))
        potential = TYPICAL * np.exp(np.interp(ranks, below, points))
        potential = np.append(potential, self.kink * rng.lognormal(*PAY_SCALE, scaled))
        return self._inputs(potential[:, None], rng)

    def panel(self, people: int, years: int, seed: int) -> Inputs:
        """Everyone, in every year. A person keeps the same elasticity."""
        rng = np.random.default_rng(seed)
        level = rng.normal(0, BODY, people) + rng.exponential(size=(people, 2)) @ [1 / TOP_INDEX, -1 / BOTTOM_INDEX]
        apart = np.abs(np.subtract.outer(np.arange(years), np.arange(years)))
        drift = DRIFT * rng.standard_normal((people, years)) @ np.linalg.cholesky(RHO**apart).T
        upset, normal = rng.random(drift.shape) < UPSET_SHARE, rng.standard_normal(drift.shape)
        shock = np.where(upset, UPSET[0] + UPSET[1] * normal, CALM[0] + CALM[1] * normal)
        potential = TYPICAL * np.exp(level[:, None] + drift + volatility(level)[:, None] * shock)
        scaled = rng.random(people) < self.on_pay_scale
        potential[scaled] = self.kink * rng.lognormal(*PAY_SCALE, (scaled.sum(), years))
        return self._inputs(potential, rng)

    def _inputs(self, potential: np.ndarray, rng: np.random.Generator) -> Inputs:
        people, years = potential.shape
        elasticity = self.elasticity * (rng.gamma(2, 0.5, people) if self.varied else np.ones(people))
        elasticity = np.repeat(elasticity * (rng.random(people) >= self.inert), years)
        income = self._missed(self._chosen(potential.ravel(), elasticity), potential.ravel(), elasticity, rng)
        chance, reached = rng.random(len(income)), 0.0
        for unit, share in self.rounding:
            rounds, reached = (chance >= reached) & (chance < reached + share), reached + share
            income[rounds] = unit * np.maximum(np.rint(income[rounds] / unit), 1)
        columns = {"id": np.repeat(np.arange(people), years), "year": np.tile(FIRST_YEAR + np.arange(years), people)}
        register = Register.trusted(pl.DataFrame(columns | {"income": income}), "id", "income")
        return Inputs(register=register, tax=self.tax(years))

    def _chosen(self, potential: np.ndarray, elasticity: np.ndarray) -> np.ndarray:
        """Rates rise, so each bracket takes over those whose best income in it lies above its start."""
        income = potential
        for start, rate in zip(self.lower[1:], self.rates[1:], strict=True):
            inside = potential * ((1 - rate) / (1 - self.rates[0])) ** elasticity
            income = np.where(inside > start, inside, np.minimum(income, start))
        if self.jump:
            tempted = np.flatnonzero((income > self.kink) & (elasticity > 0))
            who = potential[tempted], elasticity[tempted]
            better = self._utility(np.full(len(tempted), self.kink), *who) > self._utility(income[tempted], *who)
            income[tempted[better]] = self.kink
        return income

    def _utility(self, income: np.ndarray, potential: np.ndarray, elasticity: np.ndarray) -> np.ndarray:
        rises = np.diff(self.rates, prepend=0)
        due = sum(rise * np.maximum(income - start, 0) for start, rise in zip(self.lower, rises, strict=True))
        exponent = 1 + 1 / np.maximum(elasticity, 1e-4)
        effort = potential / exponent * np.exp(np.minimum(exponent * np.log(income / potential), 300))
        return income - due - self.jump * self.kink * (income > self.kink) - (1 - self.rates[0]) * effort

    def _missed(
        self, income: np.ndarray, potential: np.ndarray, elasticity: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        if not self.noise:
            return income
        if self.friction == "offers":
            less, more = income * np.exp(rng.exponential(self.noise, (2, len(income))) * [[-1], [1]])
            return np.where(
                self._utility(more, potential, elasticity) > self._utility(less, potential, elasticity), more, less
            )
        miss = rng.standard_t(3, len(income)) / np.sqrt(3) if self.friction == "t" else rng.standard_normal(len(income))
        miss = np.where(income == self.kink, -np.abs(miss), 0) if self.jump else miss
        return income * np.exp(self.noise * miss * (rng.random(len(income)) >= self.precise))


def notch(elasticity: float, **keys: float | bool) -> World:
    """The average rate jumps from 40% to 42%."""
    return World(elasticity, rates=(0.40, 0.42), jump=0.02, **keys)


ROUND = ((1000, 0.05), (5000, 0.015))
WORLDS = {
    "sharp": World(0.3),
    "tiny": World(0.02, 0.005, percentile=85),
    "noise1": World(0.05, 0.01),
    "noise2": World(0.1, 0.02),
    "noise3": World(0.3, 0.03, percentile=95),
    "top99": World(0.3, 0.01, percentile=99),
    "large": World(0.8, 0.01),
    "heaped": World(0.05, 0.01, rounding=ROUND),
    "two_kinks": World(0.1, 0.01, rates=(0.40, 0.50, 0.58)),
    "mixed": World(0.2, 0.02, "t", precise=0.25, inert=0.5, varied=True),
    "lumpy": World(0.2, 0.04, "offers"),
    "hump": World(0.1, 0.01, on_pay_scale=0.01),
    "zero": World(0.0),
    "zero99": World(0.0, percentile=99),
    "zero_heaped": World(0.0, rounding=ROUND),
    "zero_hump": World(0.0, on_pay_scale=0.01),
    "notch": notch(0.1),
    "notch_small": notch(0.04, inert=0.5, noise=0.01),
    "notch_stuck": notch(0.1, inert=0.6, noise=0.01),
    "notch_large": notch(0.5, inert=0.5, noise=0.01),
    "notch_varied": notch(0.1, inert=0.6, noise=0.01, varied=True),
    "notch_zero": notch(0.0),
}
