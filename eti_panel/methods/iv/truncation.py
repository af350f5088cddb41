"""The probit for passing the income floor (Burns and Ziliak 2017, section 1.2), by Newton's method."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from eti_panel.engine.levels import Key
from eti_panel.engine.partitions import Partition
from eti_panel.errors import EstimationError, StudyError
from eti_panel.estimators.iv.absorb import absorb
from eti_panel.estimators.iv.fit import Space, least_squares
from eti_panel.methods.iv.moments import Job, Moments, gather, level_starts
from eti_panel.methods.iv.options import IvOptions
from eti_panel.methods.iv.sample import Sample, Weight, columns_of
from eti_panel.methods.iv.selection import ABOVE, Index, NewtonStep, TruncationControl
from eti_panel.methods.iv.terms import Term
from eti_panel.methods.iv.variables import Variables

_STEPS = 60
_CONVERGED = 1e-12
"""The gain in mean log likelihood that the last step promises. Where a dummy predicts perfectly it falls by a
constant factor a step, while the index grows without end."""


@dataclass(frozen=True, kw_only=True)
class _Side(Partition):
    """A partition of pairs above or below the floor, which says so in a column."""

    sign: int

    def read(self, columns: Iterable[str] | None = None) -> pl.DataFrame:
        frame = super().read(name for name in columns or self.columns if name != ABOVE)
        return frame.with_columns(pl.lit(self.sign).alias(ABOVE))


class Probits:
    """Fits each distinct probit once, on the whole panel and the pairs under its floor."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._fitted: dict[tuple[tuple[Term, ...], tuple[Key, ...]], Index] = {}

    def control(self, spec: IvOptions, absorbed: tuple[Key, ...]) -> TruncationControl:
        terms = tuple(dict.fromkeys(self._variables.controls([*spec.controls, *spec.truncation_controls])))
        if (terms, absorbed) not in self._fitted:
            self._fitted[terms, absorbed] = self._fit(spec.name, terms, absorbed)
        return TruncationControl(self._fitted[terms, absorbed], str(spec.truncation))

    def _fit(self, name: str, terms: tuple[Term, ...], absorbed: tuple[Key, ...]) -> Index:
        panel = self._variables.panel
        if panel.below is None:
            raise StudyError(
                f"[[iv]] '{name}': `truncation` needs the pairs under the income floor. An export does not hold them, "
                "and they are unknown after a filter on a column that only the panel's pairs have."
            )
        if not panel.below:
            raise EstimationError(f"[[iv]] '{name}': no pair lies under the income floor, so there is no truncation.")
        columns = columns_of([*(tuple(term.columns) for term in terms), *absorbed])
        if made := [column for column in columns if column not in panel.below[0].columns]:
            raise StudyError(f"[[iv]] '{name}': the truncation probit cannot use '{made[0]}', which the panel makes.")
        sides = [(part, 1) for part in panel.parts] + [(part, -1) for part in panel.below]
        parts = [_Side(**vars(part), sign=sign) for part, sign in sides]
        index, scale = Index((), np.zeros(0), np.zeros(0), 0.0), 0.0
        for _ in range(_STEPS):
            step = NewtonStep(index, Weight(panel.weight))
            job = Job(Sample(complete=columns, weight=step, absorb=absorbed), (*terms, step))
            (gathered,) = gather(self._variables.workers, parts, [job], "IV: truncation probit")
            if not gathered.moments:
                raise EstimationError(f"[[iv]] '{name}': in the truncation probit, {gathered.flows[()].describe()}.")
            index, gain = _newton(gathered.moments[()], terms)
            scale = scale or gathered.moments[()].weight
            if gain < _CONVERGED * scale:
                return index
        raise EstimationError(f"[[iv]] '{name}': the truncation probit does not converge.")


def _newton(moments: Moments, terms: tuple[Term, ...]) -> tuple[Index, float]:
    """The new index is the fit to the target, and the gain is the explained sum of squares of the step."""
    gram, effects = absorb(moments.gram, moments.sums, moments.cross)
    space = Space.of(gram, moments.gram.diagonal(), moments.raw[1])
    variables = space.pick(range(len(gram)))
    fitted, step = (least_squares(space, series, variables[:, :-2]) for series in variables[:, -2:].T)
    gain = moments.raw[1, -1] - gram[-1, -1] + step @ gram @ step
    by_level = np.split(effects @ (variables[:, -2] - fitted), level_starts(moments.levels)[1:])[:-1]
    return Index(terms, fitted[:-2], moments.center[:-2], moments.center[-2], moments.levels, tuple(by_level)), gain
