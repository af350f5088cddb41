"""An economy: its years, taxes, prices and people."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eti_panel.engine.partitions import YEAR
from eti_panel.estimators.arrays import Bools, Floats, Ints
from eti_panel.options.simulation import Behavior
from eti_panel.registers.register import Register
from eti_panel.simulation.drift import permanent_paths, regional_drift
from eti_panel.simulation.model import Earners, presence, shocks
from eti_panel.tax.prices import Prices
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.system import Tax

ID = "pid"
INCOME = "income"


@dataclass(frozen=True)
class Layer:
    name: str
    table: pl.DataFrame
    by: tuple[str, ...] = ()


@dataclass(frozen=True)
class People:
    traits: pl.DataFrame = field(default_factory=pl.DataFrame)
    """What never changes; one row a person."""
    yearly: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Columns with shape (persons, years)."""
    standing: Floats | float = 0.0
    """The share of permanent income that traits explain, in standard deviations of the permanent part."""
    explained: float = 0.0
    """The variance of `standing`, at most 1."""
    experience: Ints | int = 0
    """The years that each has worked before the first. It is negative for those who start later."""
    profile: Floats | float = 0.0
    """What age adds to log potential income, with shape (persons, years)."""
    working: Bools | bool = True
    """Who is of working age, with the same shape. The others are not in the register."""


Census: TypeAlias = Callable[[np.random.Generator, int, Sequence[int]], People]
"""Draws a number of people for some years."""


@dataclass(frozen=True)
class Economy:
    name: str
    years: tuple[int, ...]
    """Consecutive."""
    layers: tuple[Layer, ...]
    behavior: Behavior
    prices: Prices = field(default_factory=Prices)
    census: Census | None = None
    whole_incomes: bool = False

    @cached_property
    def tax(self) -> Tax:
        return Tax(tuple(Schedule.of(layer.table, layer.by) for layer in self.layers))

    def behaving(self, **changes: Any) -> "Economy":
        """The same economy with some fields of its `Behavior` changed."""
        return replace(self, behavior=Behavior.parse(self.behavior.model_dump() | changes))

    def draw(
        self, persons: int, rng: np.random.Generator, first_id: int = 1, history: int | None = None
    ) -> tuple[pl.DataFrame, tuple[str, ...]]:
        """Person-years sorted by id and year, and the names of the columns that never change.

        Draws with the same `history` share their shocks to top incomes and regions. By default each has new ones.
        """
        behavior, years = self.behavior, self.years
        history = int(rng.spawn(1)[0].integers(2**63)) if history is None else history
        people = self.census(rng, persons, years) if self.census else People()
        person, period = np.nonzero(presence(behavior, rng, persons, len(years)) & people.working)
        cell = person * len(years) + period
        rows = pl.DataFrame(
            {ID: person + first_id, YEAR: period + years[0]}
            | {name: values.take(cell) for name, values in people.yearly.items()}
            | {trait.name: trait.gather(person) for trait in people.traits}
        )
        unexplained = np.sqrt(1 - people.explained) * shocks(behavior, rng, (persons,))
        permanent = behavior.spread * behavior.phi * (people.standing + unexplained)
        paths = permanent_paths(behavior, permanent, np.broadcast_to(people.experience, persons), years, rng, history)
        drift = (paths - permanent[:, None] + people.profile).take(cell)
        drift += regional_drift(behavior, rows, self.tax.by, period, history)
        income = Earners.of(behavior, rows, person, years[0], self.tax, self.prices).incomes(permanent, rng, drift)
        income = income.round() if self.whole_incomes else income
        return rows.insert_column(2, pl.Series(INCOME, income)), tuple(people.traits.columns)

    def register(self, persons: int, seed: int | Sequence[int]) -> Register:
        """A register in memory, with the columns `pid`, `year`, `income` and the people's traits."""
        return Register.trusted(self.draw(persons, np.random.default_rng(seed))[0], ID, INCOME)
