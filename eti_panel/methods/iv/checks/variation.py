"""The level at which the instrument varies, against the clusters chosen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eti_panel.engine.levels import Key, Totals, add_by
from eti_panel.engine.partitions import PERSON, YEAR
from eti_panel.engine.sums import Pile
from eti_panel.estimators.arrays import Floats
from eti_panel.methods.iv.checks.verdict import Verdict
from eti_panel.methods.iv.clusters import Nesting
from eti_panel.methods.iv.models import Model
from eti_panel.methods.iv.sample import Block, Rows, columns_of
from eti_panel.methods.iv.solution import Solution
from eti_panel.methods.iv.tallies import Count, Counted, used_part

LEVEL = "instrument_level"
_MOST = 0.5
_FEWEST_GROUPS = 5
_MOST_CELLS = 2**17
"""A column with more values than this over the years, such as a trait that a calculator reads, is no group."""


@dataclass(frozen=True)
class _Cells:
    """The weight and the weighted instrument in each group and year. None once there are too many."""

    totals: Totals | None

    @property
    def size(self) -> int:
        return self.totals.size if self.totals else 0

    def __add__(self, other: "_Cells") -> "_Cells":
        both = self.totals + other.totals if self.totals and other.totals else None
        return _Cells(both if both and both.size <= _MOST_CELLS else None)


@dataclass(frozen=True)
class VariationTally:
    model: int
    instrument: Floats
    """The combination of the instruments, net of the controls, that identifies the elasticity."""
    levels: tuple[Key, ...]
    cluster: tuple[Key, ...]

    @property
    def columns(self) -> Key:
        return columns_of(self.levels)

    def on(self, rows: Rows) -> Count:
        (instrument,) = used_part(self.instrument[None])
        coded = {key: rows.coded(columns_of([key, (YEAR,)])) for key in self.levels}
        # Several keys can share one coding of the rows, and then one sum.
        sums = {id(codes): (codes, np.zeros((2, table.height))) for codes, table in coded.values()}

        def count(block: Block, values: Floats) -> Counted:
            weighted = np.array([block.weights, block.weights * (instrument @ values[: len(instrument)])])
            for codes, totals in sums.values():
                add_by(totals, codes[block.rows], weighted)
            if not block.last:
                return {}
            found: dict[tuple[Any, ...], Any] = {}
            for key, (codes, table) in coded.items():
                cells = Totals.of(table, columns_of([key, (YEAR,)]), sums[id(codes)][1])
                found[LEVEL, self.model, key] = Pile((_Cells(cells if cells.size <= _MOST_CELLS else None),))
                for cluster in _possibly_around(key, self.cluster):
                    levels = table if set(cluster) <= set(table.columns) else rows.frame
                    found[LEVEL, self.model, key, cluster] = Pile((Nesting.of(levels, key, cluster),))
            return found

        return count


def _possibly_around(key: Key, cluster: Sequence[Key]) -> list[Key]:
    """The dimensions of clustering of which only the rows can tell whether each group lies in one cluster."""
    return [] if _named_in(key, cluster) else [dimension for dimension in cluster if dimension != (PERSON,)]


def _named_in(key: Key, cluster: Sequence[Key]) -> bool:
    return any(set(dimension) <= set(key) for dimension in cluster)


def of_variation(model: Model, solution: Solution) -> Verdict:
    """Names the coarsest groups whose yearly means hold most of the instrument's variation, or else the nearest."""
    assert model.checks and solution.inference and solution.absorbed
    fit, rows, sums = solution.inference.fit, solution.absorbed.moments.rows, solution.sums
    total = fit.influence[:, 0] @ fit.space.gram @ fit.influence[:, 0]
    shares, groups = {}, {}
    for key in model.checks.levels:
        cells = sums[LEVEL, solution.number, key].totals
        if cells and 2 * cells.size <= rows:
            between = np.sum(cells.sums[1] ** 2 / cells.sums[0]) / total
            # The means of small groups vary by chance.
            shares[key] = float(np.clip(1 - (1 - between) * (rows - 1) / (rows - cells.size), 0, 1))
            groups[key] = cells.over(key).size
    if not shares:
        return Verdict({LEVEL: None})
    most = [key for key, share in shares.items() if share > _MOST]
    if most:
        key = min(most, key=lambda key: (key != (YEAR,), groups[key]))
    else:
        key = max(shares, key=lambda key: round(shares[key], 6))
    nestings = [sums[LEVEL, solution.number, key, cluster] for cluster in _possibly_around(key, model.sample.cluster)]
    clustered = _named_in(key, model.sample.cluster) or any(nesting.pairs is not None for nesting in nestings)
    field = {"columns": list(key), "share": shares[key], "clustered": clustered}
    return Verdict({LEVEL: field}, (_warning(key, shares[key], groups[key]),) if most and not clustered else ())


def varies_between_groups(field: dict[str, Any] | None) -> bool:
    return bool(field and field["share"] > _MOST and field["columns"] != [YEAR])


def _warning(key: Key, share: float, groups: int) -> str:
    names = ", ".join(f'"{name}"' for name in key)
    setting = f"cluster = [{names}]" if len(key) == 1 else f"cluster = [[{names}]]"
    if key == (YEAR,):
        level, remedy = "years", f'Add "year" to `absorb`, or set {setting}.'
    else:
        level, remedy = f"groups by {' and '.join(key)}", f"Set {setting}."
    if groups < _FEWEST_GROUPS:
        remedy = f"{setting} is called for, but with so few groups no standard error can allow for such a shock."
    return (
        f"{share:.0%} of the instrument's variation lies between {level}, and the errors are not clustered at that "
        f"level. A shock that a whole group shares then makes the interval too narrow. {remedy}"
    )
