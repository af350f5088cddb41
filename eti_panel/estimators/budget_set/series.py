"""The regressors p_mk of section 3: a power series in slope, virtual income and the control variable."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.budget_set.budgets import Budgets
from eti_panel.estimators.budget_set.distributions import Distributions


class Term(NamedTuple):
    kernel: int
    """What weights the cells: below M - 1, the area between F_1 and another F_m; from there on, a mean gap."""
    slope: int
    virtual: int
    control: int


class Size(NamedTuple):
    degree: int
    narrow: bool = False
    """Mix F_1 with the highest group's distribution alone, which two schedules can identify."""


@dataclass(frozen=True)
class People:
    """Rows to make regressors for. `productivity` has one value a budget, and the others one a row."""

    budget: Ints
    productivity: Floats
    nonlabor: Floats
    control: Floats


@dataclass(frozen=True)
class Series:
    """The terms include the constants, so that the derivative of a term is a multiple of another term."""

    distributions: Distributions
    degree: int
    center: tuple[float, float]
    """Powers are taken around this slope and virtual income, which spans the same functions with less collinearity."""
    has_control: bool = False
    has_gaps: bool = False

    @property
    def mixed(self) -> int:
        """M - 1."""
        return len(self.distributions.survival) - 1

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        each = range(self.degree + 1)
        powers = [
            power for power in product(each, each, each if self.has_control else [0]) if sum(power) <= self.degree
        ]
        terms = [Term(kernel, *power) for kernel in range(self.mixed) for power in powers]
        if self.has_gaps:
            kernels = range(self.mixed, 2 * self.mixed + 1)
            terms += [Term(kernel, *power, 0) for kernel in kernels for power in ((0, 0), (1, 0), (0, 1))]
        return tuple(terms)

    def within(self, size: Size) -> Ints:
        """The terms of a regression of this size. A budget's areas add up to a constant, so some are redundant."""
        last = self.mixed - 1
        return np.flatnonzero(
            [
                slope + virtual + control <= size.degree
                and (kernel == last or not size.narrow)
                and (slope + virtual > 0 or kernel > last or (control > 0 and kernel == last))
                for kernel, slope, virtual, control in self.terms
            ]
        )

    def derivative(self, values: Floats, by: Literal["slope", "virtual", "control"]) -> Floats:
        """From the terms' values, (terms, rows), their derivatives when the variable rises on all segments."""
        place = {term: i for i, term in enumerate(self.terms)}
        derivative = np.zeros(values.shape)
        for row, term in zip(derivative, self.terms, strict=True):
            if power := getattr(term, by):
                np.multiply(values[place[term._replace(**{by: power - 1})]], power, out=row)
        return derivative

    def income(self, budgets: Budgets, people: People) -> Floats:
        """The regressors for mean income: (terms, rows)."""
        kernels = self.distributions.areas(budgets, people.productivity)
        if self.has_gaps:
            kernels = np.concatenate([kernels, self.distributions.gaps(budgets, people.productivity)])
        return self._values(kernels, budgets, people)

    def revenue(self, budgets: Budgets, tax: Budgets, people: People) -> Floats:
        """With the coefficients of `income`, these give what `tax` would raise from the choices made on `budgets`.

        The result is right up to a constant that depends on `tax` alone, so only differences have a meaning.
        """
        kernels = self.distributions.taxed_areas(budgets, tax, people.productivity)
        if self.has_gaps:
            kernels = np.concatenate([kernels, np.zeros((self.mixed + 1, *kernels.shape[1:]))])
        return self._values(kernels, budgets, people)

    def responds(self, coefficients: Floats) -> bool:
        """Whether the distribution that these coefficients give depends on the slope or the virtual income."""
        return bool(
            coefficients[[term.kernel < self.mixed and term.slope + term.virtual > 0 for term in self.terms]].any()
        )

    def slutsky(self, coefficients: Floats, slope: Floats, virtual: Floats, control: Floats, income: Floats) -> Floats:
        """The left side of equation 6.11 at each point. Slope and income are net of productivity."""
        survival, _ = self.distributions.at(income)
        distance = survival[0] - survival[1:]
        slopes, virtuals, controls = map(self._powers, (slope - self.center[0], virtual - self.center[1], control))
        total = np.zeros(len(income))
        for (kernel, a, b, c), coefficient in zip(self.terms, coefficients, strict=True):
            if coefficient and kernel < self.mixed:
                compensated = a * slopes[a - 1] * virtuals[b] - income * b * slopes[a] * virtuals[b - 1]
                total += coefficient * compensated * controls[c] * distance[kernel]
        return total

    def _values(self, kernels: Floats, budgets: Budgets, people: People) -> Floats:
        scale = people.productivity[:, None]
        virtuals = self._powers(budgets.virtual - self.center[1])
        sums = {}
        for a, power in enumerate(self._powers(scale * budgets.slope - self.center[0])):
            weighted, highest = kernels * (scale * power), self.degree - a
            for b in range(highest + 1):
                sums[a, b] = np.einsum("kbc,bc->kb", weighted, virtuals[b]).take(people.budget, axis=1)
            # Pascal's triangle adds nonlabor income to every virtual income, so no work is done per row and cell.
            for step in range(highest):
                for b in range(highest, step, -1):
                    sums[a, b] += people.nonlabor * sums[a, b - 1]
        controls = self._powers(people.control)
        values = np.empty((len(self.terms), len(people.budget)))
        for row, (kernel, a, b, c) in zip(values, self.terms, strict=True):
            np.multiply(sums[a, b][kernel], controls[c], out=row)
        return values

    def _powers(self, values: Floats) -> list[Floats]:
        powers = [np.ones_like(values)]
        for _ in range(self.degree):
            powers.append(powers[-1] * values)
        return powers
