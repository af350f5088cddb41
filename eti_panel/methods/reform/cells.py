"""Count and average the regression's rows by level and side, for the figures, the refusals and disclosure control."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import Partition
from eti_panel.engine.sketches import sketch
from eti_panel.engine.sums import add_into
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.methods.inputs import Inputs
from eti_panel.methods.iv.moments import Job
from eti_panel.methods.iv.sample import select
from eti_panel.methods.reform.design import LEVEL, SIDE

_SUMS = ("persons", "weight", "net_rate", "shown_persons", "shown_weight", "shown", "stake")
_GROUP_SUMS = ("persons", "known", "changed", "change")


@dataclass(frozen=True)
class Cells:
    sums: Floats
    """`_SUMS`, with shape (sums, levels, sides)."""
    largest: Floats
    group_sums: Floats
    """`_GROUP_SUMS` of the controls and the treated, with shape (sums, 2)."""
    sketches: Ints
    """With shape (levels, sides, buckets)."""

    def __add__(self, other: "Cells") -> "Cells":
        largest = np.maximum(self.largest, other.largest)
        return Cells(
            self.sums + other.sums, largest, self.group_sums + other.group_sums, self.sketches + other.sketches
        )

    def __getitem__(self, name: str) -> Floats:
        found: Floats = self.sums[_SUMS.index(name)]
        return found

    def of_groups(self, name: str) -> Floats:
        found: Floats = self.group_sums[_GROUP_SUMS.index(name)]
        return found

    @property
    def means(self) -> Floats:
        return _ratio(self["shown"], self["shown_weight"])

    @property
    def net_rates(self) -> Floats:
        return _ratio(self["net_rate"], self["weight"])

    @property
    def top_shares(self) -> Floats:
        """For each level, on the side where it is larger."""
        shares: Floats = np.nan_to_num(_ratio(self.largest, self["stake"])).max(axis=1)
        return shares

    @property
    def law_changes(self) -> Floats:
        """The mean of the controls and of the treated."""
        return _ratio(self.of_groups("change"), self.of_groups("known"))


def count_cells(job: Job, parts: Sequence[Partition], levels: int, inputs: Inputs) -> dict[GroupKey, Cells]:
    totals: dict[GroupKey, Cells] = {}
    for found in inputs.workers.map(partial(_partition, job, levels, inputs.min_cell), parts, "Reform: groups"):
        add_into(totals, found)
    return totals


def _partition(job: Job, levels: int, min_cell: int, part: Partition) -> dict[GroupKey, Cells]:
    groups = select(part.read(), job.sample, job.singletons, {})[1]
    return {group.key: _cells(group.rows, levels, min_cell) for group in groups if group.rows.height}


def _cells(rows: pl.DataFrame, levels: int, min_cell: int) -> Cells:
    tables = {"rows": rows.select(pl.selectors.starts_with("__") - pl.selectors.starts_with("__by"))}
    cells, groups = sql.query("reform_cells", tables), sql.query("reform_groups", tables)
    sums, group_sums = np.zeros((len(_SUMS) + 1, levels, 2)), np.zeros((len(_GROUP_SUMS), 2))
    sums[:, cells["level"].to_numpy(), cells["side"].to_numpy()] = _numbers(cells, [*_SUMS, "largest"])
    group_sums[:, groups["group"].to_numpy()] = _numbers(groups, _GROUP_SUMS)
    level, side = rows[LEVEL].to_numpy(), rows[SIDE].to_numpy()
    sketches = sketch(rows, np.where(side < 0, -1, 2 * level + side), 2 * levels, min_cell)
    return Cells(sums[:-1], sums[-1], group_sums, sketches.reshape(levels, 2, -1))


def _numbers(frame: pl.DataFrame, names: Sequence[str]) -> Floats:
    return frame.select(names).cast(pl.Float64).fill_null(0).to_numpy().T


def _ratio(top: Floats, bottom: Floats) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)
    return ratio
