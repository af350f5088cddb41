"""Absorb fixed effects from sums per level, without the rows (Frisch and Waugh 1933; Lovell 1963)."""

from dataclasses import dataclass

import numpy as np

from eti_panel.errors import EstimationError
from eti_panel.estimators.arrays import Floats, Ints

_DENSE = 400
"""Up to this many levels a direct solution is quicker than the import of sparse matrices."""
_DENSE_RANK = 5000
_NULL = 1e-11
_TOLERANCE = 1e-12
_ITERATIONS = 20_000


@dataclass(frozen=True)
class CrossWeights:
    """D'WD for the dummies D of all levels, as diag(`weights`) + T + T', where T is sparse."""

    weights: Floats
    row: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, weights: Floats, row: Ints, column: Ints, value: Floats) -> "CrossWeights":
        """Entries in the same place add up."""
        size = max(len(weights), 1)
        place = row * size + column
        if size <= _DENSE:
            totals = np.bincount(place, value).astype(float)
            places = np.flatnonzero(totals)
            totals = totals[places]
        else:
            places, inverse = np.unique(place, return_inverse=True)
            totals = np.bincount(inverse, value).astype(float)
        return cls(weights, places // size, places % size, totals)

    def first(self, levels: int) -> "CrossWeights":
        inside = (self.row < levels) & (self.column < levels)
        return CrossWeights(self.weights[:levels], self.row[inside], self.column[inside], self.value[inside])

    def scaled(self) -> Floats:
        """T's values when each dummy has unit length."""
        root = np.sqrt(self.weights)
        scaled: Floats = self.value / (root[self.row] * root[self.column])
        return scaled

    def dense(self) -> Floats:
        matrix = np.eye(len(self.weights))
        matrix[self.row, self.column] += self.scaled()
        matrix[self.column, self.row] += self.scaled()
        return matrix

    def rank(self) -> int:
        """The number of free effects. Past a few thousand levels it is bounded by their count."""
        if not len(self.value) or len(self.weights) > _DENSE_RANK:
            return len(self.weights)
        from scipy.linalg.lapack import dpstrf

        matrix = self.dense()
        return int(dpstrf(matrix.T, tol=1e-9, overwrite_a=True)[2]) if matrix.diagonal().max() > 1e-9 else 0


def absorb(gram: Floats, sums: Floats, cross: CrossWeights) -> tuple[Floats, Floats]:
    """The Gram matrix (variables, variables) net of the fixed effects, and the effects (levels, variables).

    `sums` is D'WV with shape (levels, variables). Redundant levels get any effects that fit.
    """
    root = np.sqrt(cross.weights)[:, None]
    target = sums / root
    if not len(cross.value):
        solution = target
    elif len(root) <= _DENSE:
        values, vectors = np.linalg.eigh(cross.dense())
        free = vectors[:, values > _NULL]
        solution = free @ (free.T @ target / values[values > _NULL, None])
    else:
        solution = _conjugate_gradients(cross, target, gram.diagonal())
    explained = target.T @ solution
    return gram - (explained + explained.T) / 2, solution / root


def _conjugate_gradients(cross: CrossWeights, target: Floats, squares: Floats) -> Floats:
    """Hestenes and Stiefel (1952), for all variables at once. Each stops relative to its own sum of squares."""
    from scipy.sparse import csr_array

    half = csr_array((cross.scaled(), (cross.row, cross.column)), shape=(len(target), len(target)))
    off_diagonal = half + half.T
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    size = np.einsum("lk,lk->k", residual, residual)
    for _ in range(_ITERATIONS):
        active = (size > _TOLERANCE**2 * squares) & (squares > 0)
        image = direction + off_diagonal @ direction
        curvature = np.einsum("lk,lk->k", direction, image)
        # A direction with no curvature is rounding noise among the redundant levels.
        active &= curvature > _NULL * np.einsum("lk,lk->k", direction, direction)
        if not active.any():
            return solution
        step = np.divide(size, curvature, out=np.zeros_like(size), where=active)
        solution += step * direction
        residual -= step * image
        before, size = size, np.einsum("lk,lk->k", residual, residual) * active
        direction = residual + np.divide(size, before, out=np.zeros_like(size), where=active) * direction
    raise EstimationError("the fixed effects are too loosely connected to be absorbed")
