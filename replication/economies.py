"""Register-like economies with a true elasticity of 0.3, for the replications and the tests.

    found = estimate(specs, inputs("episode", persons=30_000, seed=1))

People work from 22 to 64, so about 80% of them are in the register in a year, and its age structure is steady.
Their incomes have an age profile, a random walk, a Pareto top and fat-tailed transitory shocks. The columns are
`pid`, `year`, `income`, `age`, `education`, `cohort` and `region`. The law is the same for every seed.

Run this file for the medians and coverage of three IV models in each economy.
"""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from eti_panel.engine.partitions import Store
from eti_panel.methods.dispatch import estimate
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.options import IvOptions
from eti_panel.options.panel import PanelOptions
from eti_panel.options.simulation import Behavior
from eti_panel.panel.build import build_panel
from eti_panel.simulation.economy import Economy, Layer, People
from eti_panel.tax.prices import Prices

TRUTH = 0.3
FIRST_YEAR, YOUNGEST, OLDEST = 2001, 22, 64
PANEL = {"lags": [2], "where": "age between 25 and 61", "cell": ["cohort", "region"]}
MODELS = {
    "bare": {},
    "lagged": {"instrument": "lag2", "income_control_lag": 2},
    "cell": {"instrument": "cell"},
}

_TALENT, _SCHOOLING = 0.3, 0.15
_PERMANENT, _TRANSITORY = _TALENT**2 + _SCHOOLING**2 * 2 / 3, 0.0467
_BEHAVIOR = {
    "elasticity": TRUTH,
    "mean": 10.3,
    "spread": (_PERMANENT + _TRANSITORY) ** 0.5,
    "phi": (_PERMANENT / (_PERMANENT + _TRANSITORY)) ** 0.5,
    "persistence": 0.4,
    "jumps": 0.1,
    "walk": 0.1,
    "pareto": 2.5,
    "growth": 0.01,
    "noise": 0.02,
}


@dataclass(frozen=True)
class Design:
    """Three national brackets, whose top rate falls by ten points in `reform_year`, and a flat regional tax."""

    behavior: Mapping[str, Any] = field(default_factory=dict)
    """Keys of `eti.simulate` that differ from the common ones."""
    years: int = 12
    reform_year: int = 2007
    top_share: float = 0.1
    regions: int = 30
    regional_reforms: bool = False
    age_profile: bool = True

    @cached_property
    def thresholds(self) -> tuple[float, float]:
        """In the last year's prices: about the median income, and where the top bracket starts."""
        flat = Layer("flat", pl.DataFrame({"year": self._calendar, "lower": 0.0, "rate": 0.45}))
        calm = Economy("calm", self._calendar, (flat,), self._behavior, census=self._census)
        rows, _ = calm.behaving(top_shock=0, region_shock=0, region_trend=0).draw(40_000, np.random.default_rng(0))
        middle, top = np.quantile(rows["income"].to_numpy(), [0.5, 1 - self.top_share]).round(-2)
        return float(middle), float(top)

    @cached_property
    def economy(self) -> Economy:
        years = self._calendar
        index = {year: 1.02 ** (year - years[-1]) for year in years}
        national = [
            (year, lower * index[year], rate)
            for year in years
            for lower, rate in zip(
                (0, *self.thresholds), (0.2, 0.28, 0.44 if year < self.reform_year else 0.34), strict=True
            )
        ]
        layers = (
            Layer("national", pl.DataFrame(national, ["year", "lower", "rate"], orient="row")),
            Layer("regional", self._regional(), ("region",)),
        )
        return Economy("register-like", years, layers, self._behavior, Prices(index, years[-1]), self._census)

    def inputs(self, persons: int, seed: int, panel: Mapping[str, Any] | None = PANEL) -> Inputs:
        """One draw, in memory. `panel` holds the keys of `[panel]`; None builds no panel."""
        economy = self.economy
        register = economy.register(persons, seed)
        drawn = Inputs(register=register, tax=economy.tax, prices=economy.prices)
        if panel is None:
            return drawn
        options = PanelOptions.parse(dict(panel))
        pairs = build_panel(register, economy.tax, economy.prices, options, drawn.workers, Store(), checked=False)
        return replace(drawn, panel=pairs)

    @property
    def _calendar(self) -> tuple[int, ...]:
        return tuple(range(FIRST_YEAR, FIRST_YEAR + self.years))

    @property
    def _behavior(self) -> Behavior:
        return Behavior.parse({**_BEHAVIOR, **self.behavior})

    def _regional(self) -> pl.DataFrame:
        """8% everywhere; or with reforms, a rate from 3% to 13% that each region resets about every fourth year."""
        rng, rows = np.random.default_rng(0), []
        for region in range(self.regions):
            rate = 0.08
            for year in self._calendar:
                if self.regional_reforms and (year == FIRST_YEAR or rng.random() < 0.25):
                    rate = round(rng.uniform(0.03, 0.13), 3)
                rows.append((year, region, 0.0, rate))
        return pl.DataFrame(rows, ["year", "region", "lower", "rate"], orient="row")

    def _census(self, rng: np.random.Generator, persons: int, years: Sequence[int]) -> People:
        born = rng.integers(years[0] - OLDEST, years[-1] - YOUNGEST + 1, persons)
        education = rng.integers(0, 3, persons)
        traits = {
            "education": education,
            "cohort": born // 10 * 3 + education,
            "region": rng.integers(0, self.regions, persons),
        }
        age = np.array(years) - born[:, None]
        worked = age - YOUNGEST
        steepness = (0.7 + 0.3 * education[:, None]) * self.age_profile
        return People(
            pl.DataFrame(traits),
            {"age": age},
            standing=rng.normal(_SCHOOLING * (education - 1), _TALENT) / _PERMANENT**0.5,
            explained=1.0,
            experience=worked[:, 0],
            profile=steepness * worked * (0.045 - 0.0008 * worked),
            working=(age >= YOUNGEST) & (age <= OLDEST),
        )


ECONOMIES = {
    "top_10pct": Design(),
    "top_2pct": Design(top_share=0.02),
    "widening": Design({"widening": 0.01}),
    "episode": Design({"episode": 0.02}),
    "top_cycle": Design({"top_shock": 0.018}),
    "gradual": Design({"speed": 0.4}),
    "regions_30": Design(regional_reforms=True),
    "regions_30_shocks": Design({"region_shock": 0.01}, regional_reforms=True),
    "regions_8_shocks": Design({"region_shock": 0.01}, regional_reforms=True, regions=8),
}
VALID_REFORM = Design({"process": "ma1"}, years=14, reform_year=2010, age_profile=False)
"""Where the assumptions of the reform designs hold: no age profile, a steady distribution, and transitory shocks that
are gone after two years. Groups assigned on 2001-2003 have parallel trends from 2005."""


def inputs(name: str, persons: int = 30_000, seed: int = 0, panel: Mapping[str, Any] | None = PANEL) -> Inputs:
    """One draw of one of `ECONOMIES`, or of `"valid_reform"`."""
    return (VALID_REFORM if name == "valid_reform" else ECONOMIES[name]).inputs(persons, seed, panel)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50)
    draws = parser.parse_args().draws
    specs = [IvOptions.parse({"name": name, **keys}) for name, keys in MODELS.items()]
    print(f"| Economy | {' | '.join(MODELS)} |\n|---|{'--:|' * len(MODELS)}")
    for name in ECONOMIES:
        found = [estimate(specs, replace(inputs(name, seed=seed), diagnostics=False)) for seed in range(draws)]
        cells = []
        for findings in zip(*found, strict=True):
            median = np.median([finding.elasticity or np.nan for finding in findings])
            covered = np.mean([bool(finding.ci and finding.ci[0] <= TRUTH <= finding.ci[1]) for finding in findings])
            cells.append(f"{median:.2f}, {covered:.0%}")
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
