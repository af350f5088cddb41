"""A probit's index on the rows: as the working variables of its own fit, and as a control for truncation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine.levels import locate
from eti_panel.estimators.arrays import Floats
from eti_panel.estimators.iv.probit import inverse_mills, newton_terms, probability
from eti_panel.methods.iv.sample import Rows, Sample, Weight
from eti_panel.methods.iv.terms import Fill, Term, numbers

ABOVE = "__above"
"""1 for a pair in the panel and -1 for one under its floor."""
_CONTROLS: dict[str, tuple[str, Callable[[Floats], Floats]]] = {
    "mills": ("inverse_mills_ratio", inverse_mills),
    "propensity": ("propensity_score", probability),
}


@dataclass(frozen=True, eq=False)
class Index:
    terms: tuple[Term, ...]
    slopes: Floats
    center: Floats
    constant: float
    levels: tuple[pl.DataFrame, ...] = ()
    effects: tuple[Floats, ...] = ()

    @property
    def columns(self) -> list[str]:
        return [
            *(name for term in self.terms for name in term.columns),
            *(n for table in self.levels for n in table.columns),
        ]

    def at(self, frame: pl.DataFrame) -> Floats:
        index = np.full(frame.height, self.constant)
        for levels, effects in zip(self.levels, self.effects, strict=True):
            index += effects[locate(levels, frame)]
        for block in Rows(frame, Sample(), self.terms).blocks():
            index[block.rows] += self.slopes @ (block.values - self.center[:, None])
        return index


@dataclass(frozen=True)
class NewtonStep:
    """Both the weights and the last two variables of one step's regression: the target, and the step alone."""

    index: Index
    sampling: Weight
    names: tuple[str, ...] = ("target", "step")

    @property
    def columns(self) -> list[str]:
        return [ABOVE, *self.index.columns, *self.sampling.columns]

    def weights(self, frame: pl.DataFrame) -> Floats:
        return newton_terms(self.index.at(frame), numbers(frame, ABOVE))[0] * self.sampling.weights(frame)

    def on(self, frame: pl.DataFrame) -> Fill:
        index = self.index.at(frame)
        step = newton_terms(index, numbers(frame, ABOVE))[1]
        return lambda rows, out: np.copyto(out, [index[rows] + step[rows], step[rows]])


@dataclass(frozen=True)
class TruncationControl:
    index: Index
    kind: str

    @property
    def names(self) -> list[str]:
        return [_CONTROLS[self.kind][0]]

    @property
    def columns(self) -> list[str]:
        return self.index.columns

    def on(self, frame: pl.DataFrame) -> Fill:
        values = _CONTROLS[self.kind][1](self.index.at(frame))
        return lambda rows, out: np.copyto(out, values[rows])
