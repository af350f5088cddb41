"""What a task needs to turn people into wages and budgets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine.keys import mix, uniforms
from eti_panel.engine.partitions import PERSON, SEED, Partition, resolve
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.labor_supply.job_choice import Choosers, JobChoice, log_surplus
from eti_panel.estimators.labor_supply.wages import Earners, WageEquation, stratified_normals
from eti_panel.methods.labor_supply.options import LaborSupplyOptions
from eti_panel.tax.system import Tax

WEIGHT = "__weight"
CHOSEN = "__chosen"
"""The position in the grid of the observed hours."""
LOG_WAGE = "__log_wage"
"""The observed one, or NaN."""
CHOOSES = "__chooses"
"""False for those whose observed hours are closed to them. They count in the wage equation only."""
SURPLUS = "__surplus"
"""The log surplus of each alternative and draw in the year of the fit, where it is worth keeping."""

WAGE_STREAM, BOOTSTRAP_STREAM, SIMULATION_STREAM = range(3)
_BLOCK_CELLS = 2**17


def matrix(frame: pl.DataFrame, names: Sequence[str]) -> Floats:
    """(columns, people)"""
    columns = [frame.get_column(resolve(name, frame.columns)).cast(pl.Float64).to_numpy() for name in names]
    return np.array(columns).reshape(len(names), frame.height)


@dataclass(frozen=True)
class Design:
    spec: LaborSupplyOptions
    tax: Tax
    income: str
    year: int
    growth: float
    """Prices in the reform year over those in `year`."""
    equation: WageEquation | None = None

    @property
    def hours(self) -> Floats:
        return np.array(self.spec.grid, float)

    @property
    def draws(self) -> int:
        return 1 if self.spec.wage_terms is None else self.spec.draws

    @property
    def cells(self) -> int:
        """The budgets of one person."""
        return len(self.spec.grid) * self.draws

    def blocks(self, piece: Partition, choosers_only: bool = False) -> Iterator[pl.DataFrame]:
        # Once it has freed one large array, glibc stops returning each block's memory to the system, where faulting
        # it back in doubles the time of a fit. The command line sets the allocator itself, but a caller's Python and
        # a cluster's workers are not ours to set. The array is never touched, so it costs nothing elsewhere.
        np.empty(30 * 2**20, np.uint8)
        frame = piece.read()
        if choosers_only and not frame[CHOOSES].all():
            frame = frame.filter(frame[CHOOSES])
        return frame.iter_slices(max(_BLOCK_CELLS // self.cells, 1))

    def uniforms(self, people: pl.DataFrame, stream: int, draws: int) -> Floats:
        """(draws, people), independent between streams."""
        return uniforms(mix(people[SEED].to_numpy() + np.uint64(stream)), self.spec.seed, draws).T

    def bootstrap_weights(self, people: pl.DataFrame) -> Floats:
        """(replications, people): standard exponential, the smooth counterpart of resampling people."""
        return -np.log(self.uniforms(people, BOOTSTRAP_STREAM, self.spec.bootstrap))

    def wage_terms(self, people: pl.DataFrame) -> Floats:
        return matrix(people, self.spec.wage_terms or ())

    def earners(self, people: pl.DataFrame) -> Earners:
        terms = self.wage_terms(people)
        selectors = np.vstack([terms, matrix(people, self.spec.selection_terms)])
        works = self.hours[people[CHOSEN].to_numpy()] > 0
        return Earners(terms, selectors, works, people[LOG_WAGE].to_numpy(), people[WEIGHT].to_numpy())

    def normals(self, people: pl.DataFrame) -> Floats:
        return stratified_normals(self.uniforms(people, WAGE_STREAM, self.draws), self.draws)

    def log_wages(self, people: pl.DataFrame) -> Floats:
        """(draws, people)"""
        if self.equation is None:
            return matrix(people, [LOG_WAGE])
        return self.equation.mean(self.wage_terms(people)) + self.equation.sd * self.normals(people)

    def earnings(self, log_wages: Floats) -> Floats:
        """(alternatives, draws, people)"""
        return self.spec.weeks * self.hours[:, None, None] * np.exp(log_wages)

    def tax_due(self, people: pl.DataFrame, earnings: Floats, reform: bool = False) -> Floats:
        """In the money of `year`. Under the reform, all amounts have grown with prices."""
        year, growth = (self.spec.reform_year, self.growth) if reform else (self.year, 1.0)
        columns = [people.get_column(resolve(name, people.columns)).alias(name) for name in self.tax.columns]
        inputs = {
            column.name: column * growth if column.name in self.tax.money else column
            for column in [people[PERSON], *columns]
        }
        rows = pl.DataFrame(inputs)[np.tile(np.arange(people.height), earnings.size // people.height)]
        due = self.tax.on(rows, scale=False).due(np.full(earnings.size, year), earnings.ravel() * growth)
        return due.reshape(earnings.shape) / growth

    def surplus(self, people: pl.DataFrame, net_earnings: Floats) -> Floats:
        """Equivalent consumption above subsistence."""
        spec = self.spec
        other = matrix(people, [spec.nonlabor_income]) if spec.nonlabor_income else 0.0
        size = matrix(people, [spec.household_size]) if spec.household_size else 1.0
        surplus: Floats = (net_earnings + other) / np.sqrt(size) - spec.subsistence
        return surplus

    def choosers(self, model: JobChoice, people: pl.DataFrame, net_earnings: Floats | None = None) -> Choosers:
        """People facing `net_earnings` or, by default, the budgets of `year`."""
        if net_earnings is None and SURPLUS in people:
            logs = np.ascontiguousarray(people[SURPLUS].to_numpy().T).reshape(-1, self.draws, people.height)
        else:
            net = self.net_earnings(people) if net_earnings is None else net_earnings
            logs = log_surplus(self.surplus(people, net), self.hours > 0)
        return model.choosers(logs, matrix(people, self.spec.taste_terms), matrix(people, self.spec.opportunity_terms))

    def net_earnings(self, people: pl.DataFrame, log_wages: Floats | None = None, reform: bool = False) -> Floats:
        earnings = self.earnings(self.log_wages(people) if log_wages is None else log_wages)
        return earnings - self.tax_due(people, earnings, reform)
