"""A test that a least-squares fit leaves a mean of zero in each of some cells, clustered by person."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.budget_set.linear import inverse

_LEAST_FREE = 1e-3
"""A contrast of cells is tested if the regressors leave this share of it unexplained."""


@dataclass(frozen=True)
class CellSums:
    """Of the variables: a dummy for each cell, then the regressors."""

    gram: Floats
    moments: Floats
    """The variables times the residual."""
    squares: Floats
    """The cross-products of `moments` by person."""

    @classmethod
    def of(
        cls, cells: Ints, count: int, regressors: Floats, residual: Floats, weight: Floats, starts: Ints
    ) -> "CellSums":
        """`cells` is (groupings, rows), with values below `count`. `starts` holds each person's first row."""
        from scipy.sparse import csr_array

        groupings, rows = cells.shape
        dummies = csr_array((np.ones(cells.size), cells.T.ravel(), np.arange(rows + 1) * groupings), (rows, count))
        weighted = csr_array((weight, np.arange(rows), np.arange(rows + 1)))
        by_person = csr_array((weight * residual, np.arange(rows), np.append(starts, rows)))
        columns = np.ascontiguousarray(regressors.T)
        in_cells, along = by_person @ dummies, by_person @ columns
        mixed, crossed = (weighted @ dummies).T @ columns, in_cells.T @ along
        return cls(
            np.block([[(dummies.T @ weighted @ dummies).toarray(), mixed], [mixed.T, (regressors * weight) @ columns]]),
            np.append(in_cells.T @ np.ones(len(starts)), np.asarray(along).sum(axis=0)),
            np.block([[(in_cells.T @ in_cells).toarray(), crossed], [crossed.T, along.T @ along]]),
        )

    def __add__(self, other: "CellSums") -> "CellSums":
        return CellSums(self.gram + other.gram, self.moments + other.moments, self.squares + other.squares)


@dataclass(frozen=True)
class Misfit:
    statistic: float
    df: int
    p_value: float


def misfit(sums: CellSums, count: int) -> Misfit | None:
    """The score test of adding the cells' dummies. None if the regressors can fit every cell exactly."""
    from scipy.special import chdtrc

    net = np.hstack([np.eye(count), -sums.gram[:count, count:] @ inverse(sums.gram[count:, count:])])
    size = np.diag(sums.gram)[:count]
    net = net[size > 0] / np.sqrt(size[size > 0])[:, None]
    free, directions = np.linalg.eigh(net @ sums.gram @ net.T)
    contrasts = directions[:, free > _LEAST_FREE].T @ net
    if not len(contrasts):
        return None
    moments = contrasts @ sums.moments
    statistic = float(moments @ inverse(contrasts @ sums.squares @ contrasts.T) @ moments)
    return Misfit(statistic, len(contrasts), float(chdtrc(len(contrasts), statistic)))
