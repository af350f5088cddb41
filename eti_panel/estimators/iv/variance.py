"""Clustered variances (Cameron, Gelbach and Miller 2011) with the small-sample factors of fixest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eti_panel.estimators.arrays import Floats

_NULL = 1e-11


def absorbed_parameters(levels: Sequence[int], nested: Sequence[bool]) -> int:
    """One for the constant, and the levels less one of each fixed effect that is not nested in a cluster."""
    return 1 + sum(count - 1 for count, inside in zip(levels, nested, strict=True) if not inside)


@dataclass(frozen=True)
class Meat:
    """Sums over clusters of the outer products of their scores."""

    total: Floats
    """By inclusion and exclusion over the dimensions, so it can have negative eigenvalues."""
    one_way: Floats
    """The sum of the one-way matrices."""
    rows: int
    absorbed: int
    clusters: int
    """In the dimension with the fewest."""

    @classmethod
    def of(cls, parts: Mapping[tuple[int, ...], Floats], rows: int, absorbed: int, clusters: int) -> "Meat":
        """`parts` has a matrix for each non-empty set of dimensions, from the intersections of their clusters."""
        total = np.sum([(-1) ** (len(dimensions) + 1) * part for dimensions, part in parts.items()], axis=0)
        one_way = np.sum([part for dimensions, part in parts.items() if len(dimensions) == 1], axis=0)
        return cls(total, one_way, rows, absorbed, clusters)

    def __getitem__(self, scores: slice) -> "Meat":
        return replace(self, total=self.total[scores, scores], one_way=self.one_way[scores, scores])

    def factor(self, regressors: int) -> float:
        return (self.rows - 1) / (self.rows - regressors - self.absorbed) * self.clusters / (self.clusters - 1)

    def positive(self) -> Floats:
        """`total`, with the sum of the one-way variances in each direction in which it is not positive.

        The eigenvalues are taken relative to `one_way`, so the repair does not depend on any variable's units.
        """
        whiten, restore = _whitening(self.one_way)
        values, vectors = np.linalg.eigh(whiten.T @ self.total @ whiten)
        if (values > _NULL).all():
            return self.total
        directions = restore @ vectors
        repaired: Floats = directions * np.where(values > _NULL, values, 1) @ directions.T
        return repaired

    def variances(self) -> tuple[Floats, bool]:
        """The diagonal, repaired only where it is not positive, and whether any of it was."""
        diagonal = self.total.diagonal()
        broken = diagonal < _NULL * self.one_way.diagonal()
        return (np.where(broken, self.positive().diagonal(), diagonal), True) if broken.any() else (diagonal, False)


def wald(moments: Floats, variance: Floats) -> float | None:
    """None when the variance is singular, as it is with more moments than clusters."""
    whiten, _ = _whitening(variance)
    return float(np.sum((moments @ whiten) ** 2)) if whiten.shape[1] == len(moments) else None


def _whitening(variance: Floats) -> tuple[Floats, Floats]:
    """A with A'VA = I, and B with BB' = V, over the directions in which V is not null."""
    scale = np.sqrt(np.where(variance.diagonal() > 0, variance.diagonal(), 1))[:, None]
    values, vectors = np.linalg.eigh(variance / scale / scale.T)
    root, vectors = np.sqrt(values[values > _NULL]), vectors[:, values > _NULL]
    return vectors / root / scale, vectors * root * scale
