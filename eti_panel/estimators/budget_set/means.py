"""Smooth functions of weighted means, with standard errors by the delta method."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints


@dataclass(frozen=True)
class Value:
    """An estimate, with its derivatives by the sums of a `Means`."""

    value: float
    gradient: Floats

    def __add__(self, other: "Value") -> "Value":
        return Value(self.value + other.value, self.gradient + other.gradient)

    def __sub__(self, other: "Value") -> "Value":
        return self + other * -1

    def __mul__(self, other: "Value | float") -> "Value":
        if isinstance(other, Value):
            return Value(self.value * other.value, self.gradient * other.value + other.gradient * self.value)
        return Value(self.value * other, self.gradient * other)

    def __truediv__(self, other: "Value") -> "Value":
        ratio = self.value / other.value
        return Value(ratio, (self.gradient - ratio * other.gradient) / other.value)


@dataclass(frozen=True)
class Means:
    """Weighted sums of named columns, and the cross-products of their sums by person. The weight itself comes last."""

    names: tuple[Hashable, ...]
    sums: Floats
    products: Floats

    @classmethod
    def of(cls, columns: Mapping[Hashable, Floats], weight: Floats, starts: Ints) -> "Means":
        """`starts` holds each person's first row."""
        rows = np.array([*columns.values(), np.ones(len(weight))])
        rows *= weight
        by_person = rows if len(starts) == len(weight) else np.add.reduceat(rows, starts, axis=1)
        return cls(tuple(columns), by_person.sum(axis=1), by_person @ by_person.T)

    def __add__(self, other: "Means") -> "Means":
        return Means(self.names, self.sums + other.sums, self.products + other.products)

    @property
    def weight(self) -> float:
        return float(self.sums[-1])

    def __getitem__(self, name: Hashable) -> Value:
        position, gradient = self.names.index(name), np.zeros(len(self.sums))
        mean = float(self.sums[position]) / self.weight
        gradient[position], gradient[-1] = 1 / self.weight, -mean / self.weight
        return Value(mean, gradient)

    def se(self, estimate: Value) -> float:
        return math.sqrt(max(float(estimate.gradient @ self.products @ estimate.gradient), 0))
