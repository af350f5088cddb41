"""Turn an equation's terms into uncorrelated ones of unit variance, so that no fit depends on their units."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Moments:
    """Weighted means and centered cross-products. Those of other rows add with `+` (Chan, Golub and LeVeque 1979)."""

    rows: int
    weight: float
    mean: Floats
    scatter: Floats
    not_zero_or_one: Ints
    """(2, terms): the rows in which a term is not 0, and those in which it is not 1."""

    @classmethod
    def of(cls, terms: Floats, weights: Floats) -> "Moments":
        """`terms` is (terms, people)."""
        weight = float(weights.sum())
        mean = terms @ weights / (weight or 1)
        centered = terms - mean[:, None]
        counts = np.array([(terms != level).sum(axis=1) for level in (0, 1)])
        return cls(len(weights), weight, mean, (centered * weights) @ centered.T, counts)

    def __add__(self, other: "Moments") -> "Moments":
        weight, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / (weight or 1)
        scatter = self.scatter + other.scatter + self.weight * share * np.outer(gap, gap)
        counts = self.not_zero_or_one + other.not_zero_or_one
        return Moments(self.rows + other.rows, weight, self.mean + share * gap, scatter, counts)

    @property
    def support(self) -> list[int]:
        """The rows behind the constant and behind each term. For an indicator, those on its rarer side."""
        return [self.rows, *self.not_zero_or_one.min(axis=0).tolist()]


@dataclass(frozen=True)
class Basis:
    """A constant, and the terms that are not explained by those before them."""

    matrix: Floats
    """(1 + terms, size): from coefficients on the basis to those on the constant and the terms."""
    kept: Bools
    """(terms,)"""

    @classmethod
    def of(cls, moments: Moments) -> "Basis":
        covariance = moments.scatter / moments.weight
        count = len(covariance)
        rotation, kept = np.zeros((count, 0)), np.zeros(count, np.bool_)
        for term, unit in enumerate(np.eye(count)):
            rest = unit - rotation @ (rotation.T @ covariance[term])
            variance = rest @ covariance @ rest
            kept[term] = variance > max(1e-10 * covariance[term, term], 1e-20 * moments.mean[term] ** 2)
            if kept[term]:
                rotation = np.column_stack([rotation, rest / np.sqrt(variance)])
        return cls(
            np.block([[np.ones((1, 1)), -moments.mean[None] @ rotation], [np.zeros((count, 1)), rotation]]), kept
        )

    @property
    def size(self) -> int:
        return int(self.matrix.shape[1])

    def at(self, terms: Floats) -> Floats:
        """From (terms, people) to (size, people)."""
        values: Floats = self.matrix[0][:, None] + self.matrix[1:].T @ terms
        return values
