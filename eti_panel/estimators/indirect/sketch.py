"""A search over hundreds of tax groups, at the cost of a few.

The search runs on a few groups that stand for all. Where it stops, the whole model is evaluated, and the gap between
the two, in level and slope, corrects the sketch for the next search. So the optimum is that of the whole model.
"""

import numpy as np

from eti_panel.estimators.arrays import Bools, Floats
from eti_panel.estimators.indirect.design import Design
from eti_panel.estimators.indirect.model import Influence, Model, Point, Process, differences
from eti_panel.estimators.indirect.statistics import NAMES, Observed

_MANY_CELLS = 600
_GROUPS = 5


def model_of(design: Design, observed: Observed, process: Process) -> Model:
    paired = np.min([np.bincount(design.group, weight) for weight in observed.weight], axis=0)
    if len(design.weight) < _MANY_CELLS or np.count_nonzero(paired) < 3 * _GROUPS:
        return Model(design, observed, process)
    return Sketched(design, observed, process, _stand_ins(design, paired))


def _stand_ins(design: Design, paired: Floats) -> Floats:
    """Each cell's factor, mostly 0. Groups are picked at even steps of their weight, from poor to rich."""
    distance = np.bincount(design.group, design.weight * (design.pool_mean - design.kinks.main))
    order = np.argsort(distance / np.bincount(design.group, design.weight), kind="stable")
    steps = (np.arange(_GROUPS) + 0.5) / _GROUPS * paired.sum()
    picks = np.bincount(order[np.searchsorted(np.cumsum(paired[order]), steps)], minlength=len(paired))
    factor: Floats = (picks / np.where(picks > 0, paired, 1))[design.group]
    return factor


class Sketched(Model):
    def __init__(self, design: Design, observed: Observed, process: Process, factor: Floats) -> None:
        super().__init__(design, observed, process, coarse=True)
        cells = np.flatnonzero(factor)
        few = design.of(cells), Observed(observed.terms, (observed.weight * factor)[:, cells], observed.persons)
        # The series' late terms are so small that the sketch's will do.
        self._sketch, self._coarse_sketch = Model(*few, process), Model(*few, process, coarse=True)
        self._anchor: Point | None = None
        self._settled = False
        self._level_gap, self._slope_gap = np.zeros(len(NAMES)), np.zeros((len(NAMES), len(Point._fields)))

    def statistics(self, point: Point) -> Floats:
        moved = np.subtract(point, self._anchor or point)
        statistics: Floats = self._sketch.statistics(point) + self._level_gap + self._slope_gap @ moved
        return statistics

    def refine(self, point: Point, free: Bools, within: float) -> bool:
        unknown = free & ~self._slope_gap.any(axis=0)
        if self._anchor and not unknown.any() and np.abs(np.subtract(point, self._anchor)).max() < within:
            return False
        self._anchor, self._level_gap, self._settled = point, self._gap(point), super().meets_means(point)
        # The gap in a slope is small and changes slowly, so it is taken once.
        self._slope_gap += differences(self._gap, point, unknown)
        return True

    def meets_means(self, point: Point) -> bool:
        return self._settled

    def influence(self, point: Point) -> Influence:
        """At the last exact point, whose integrals are at hand, if that is near."""
        near = self._anchor and np.abs(np.subtract(point, self._anchor)).max() < 0.01
        return super().influence(self._anchor if self._anchor and near else point)

    def forget(self) -> None:
        super().forget()
        self._sketch.forget()
        self._coarse_sketch.forget()

    def _gap(self, point: Point) -> Floats:
        return super().statistics(point) - self._coarse_sketch.statistics(point)
