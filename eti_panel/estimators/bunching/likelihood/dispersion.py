"""How much more than Poisson counts the bins vary, through weights and through people seen in several years."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.polynomial import legendre

from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.bunching.likelihood.scoring import Fit, Problem


@dataclass(frozen=True)
class FitTest:
    statistic: float
    df: float
    p_value: float


@dataclass(frozen=True)
class Dispersion:
    """Design effects: each is a variance over what it would be for independent people with the weight 1."""

    problem: Problem
    blocks: Floats | None
    """Shape (blocks, used bins): the centered counts of random blocks of people. None stands for Poisson counts."""

    def of_elasticity(self, fit: Fit) -> float:
        root, _, slopes = self.problem.standardized(fit)
        return self._along(root, net_of(slopes[:, :1], slopes[:, 1:]))

    def of_density(self, fit: Fit) -> float:
        """That of the terms among which the degree is chosen."""
        if self.blocks is None:
            return 1.0
        root = self.problem.standardized(fit)[0]
        terms = legendre.legvander(np.linspace(-1, 1, len(root)), min(8, len(root) - 1))
        return self._along(root, np.linalg.qr(terms * root[:, None])[0][:, 3:])

    def test(self, fit: Fit) -> FitTest:
        """Pearson's test, on runs of bins with enough people. With blocks, Satterthwaite's scaling is applied."""
        root, residuals, slopes = self.problem.standardized(fit)
        _, run = np.unique(np.cumsum(np.minimum(root**2, 5)) // 5, return_inverse=True)
        starts = np.flatnonzero(np.diff(run, prepend=-1))
        deviation = np.sqrt(np.add.reduceat(root**2, starts))

        def merged(columns: Floats) -> Floats:
            return np.add.reduceat(columns, starts) / deviation[:, None]

        slopes = merged(slopes * root[:, None])
        statistic = float((merged((residuals * root)[:, None]) ** 2).sum())
        df = float(len(starts) - _span(slopes).shape[1])
        if self.blocks is not None and df > 0:
            left = net_of(merged(self.blocks.T), slopes)
            products = left.T @ left if len(left) > len(self.blocks) else left @ left.T
            mean = float(np.trace(products))
            # Each block's product with itself is noise in the sum of squared covariances.
            squares = max(float((products**2).sum() - ((left**2).sum(axis=0) ** 2).sum()), mean**2 / df)
            statistic, df = statistic * mean / squares, mean**2 / squares
        if df < 1:
            return FitTest(statistic, 0.0, 1.0)
        # Wilson and Hilferty's cube root makes a chi-squared variable normal.
        z = ((statistic / df) ** (1 / 3) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df))
        return FitTest(statistic, df, NormalDist().cdf(-z))

    def _along(self, root: Floats, directions: Floats) -> float:
        if self.blocks is None or not (poisson := (directions**2).sum()) > 0:
            return 1.0
        return float(((self.blocks @ (directions / root[:, None])) ** 2).sum() / poisson)


def net_of(columns: Floats, others: Floats) -> Floats:
    """The residuals of a regression of `columns` on `others`."""
    basis = _span(others)
    return columns - basis @ (basis.T @ columns)


def _span(columns: Floats) -> Floats:
    basis, sizes, _ = np.linalg.svd(columns / (np.linalg.norm(columns, axis=0) + 1e-300), full_matrices=False)
    return np.asarray(basis[:, sizes > 1e-7 * sizes[0]], float)
