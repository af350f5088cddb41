"""Tests of controls that a model leaves out: whether they explain growth, and how far they would move the estimate."""

from dataclasses import dataclass

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.iv.fit import Fit
from eti_panel.estimators.iv.inference import ChiSquare, Score, wald_test
from eti_panel.estimators.iv.variance import Meat


@dataclass(frozen=True)
class Added:
    """Some series in a wider model. The coefficient of one that is collinear there counts as zero."""

    wider: Fit
    selection: Floats
    """Takes the wider model's coefficients to those of the series, with shape (series, regressors)."""
    leverage: Floats
    """How far the narrower model's estimate moves when the outcome gains one unit of each series."""

    @classmethod
    def of(cls, narrower: Fit, wider: Fit, series: Floats, with_reference: bool = False) -> "Added":
        """`series` are plain variables. Those without variation, such as an empty year's slope, are left out.

        `with_reference`: one more series is implied, since all of them add up to a control of the narrower model.
        """
        space = wider.space
        series = series[:, [space.varies(variable, variable) for variable in series.T]]
        selection, leverage = series.T @ wider.regressors, narrower.influence[:, 0] @ space.gram @ series
        if with_reference:
            selection, leverage = np.pad(selection, ((0, 1), (0, 0))), np.append(leverage, -leverage.sum())
        return cls(wider, selection, leverage)

    @property
    def score(self) -> Score:
        return Score(self.wider.influence @ self.selection[self._kept].T, self.wider.residual)

    @property
    def coefficients(self) -> Floats:
        return self.selection @ self.wider.coefficients

    def all_zero(self, meat: Meat) -> ChiSquare | None:
        return self._test(np.eye(len(self.selection))[self._kept], meat)

    def all_equal(self, meat: Meat) -> ChiSquare | None:
        if not self._kept.all():
            return self.all_zero(meat)
        return self._test(np.diff(np.eye(len(self.selection)), axis=0), meat)

    def reach(self, meat: Meat) -> float:
        """How far differences between the coefficients can move the narrower model's estimate.

        Each coefficient's distance from their mean moves it by some amount. These amounts can cancel by chance where
        the true trends, which need not be straight lines, do not. So this is the larger of their sum and the root of
        their sum of squares, the latter net of sampling noise.
        """
        squares = self.leverage**2
        if not squares.sum():
            return 0.0
        moves = self.leverage[:, None] * (np.eye(len(squares)) - squares / squares.sum())
        amounts, noise = moves @ self.coefficients, np.trace(moves @ self._variance(meat) @ moves.T)
        return float(max(abs(amounts.sum()), np.sqrt(max(amounts @ amounts - noise, 0))))

    def _test(self, contrasts: Floats, meat: Meat) -> ChiSquare | None:
        if meat.rows <= self.wider.regressors.shape[1] + meat.absorbed:
            return None
        return wald_test(contrasts @ self.coefficients, contrasts @ self._variance(meat) @ contrasts.T, meat.clusters)

    @property
    def _kept(self) -> Bools:
        return np.asarray(self.selection.any(axis=1))

    def _variance(self, meat: Meat) -> Floats:
        """`meat` is that of `score`."""
        kept = np.eye(len(self.selection))[self._kept]
        variance: Floats = kept.T @ meat.positive() @ kept * meat.factor(self.wider.regressors.shape[1])
        return variance
