"""The pass that asks whether the fit matches mean income in each year and tax group."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from eti_panel.engine.keys import GroupKey, factorize
from eti_panel.engine.partitions import Partition
from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.budget_set.misfit import CellSums
from eti_panel.methods.budget_set.blocks import Block, blocks
from eti_panel.methods.budget_set.plan import Plan
from eti_panel.methods.budget_set.sample import Sample
from eti_panel.methods.budget_set.variables import Linear, control_variable, design, linear_variables

_MOST_CELLS = 60
_PERSONS_A_CELL = 200
"""With fewer, skewed incomes would make the test reject too often."""


@dataclass(frozen=True)
class Tested:
    plan: Plan
    first_stage: Floats | None
    growth: float
    searched: bool
    """Whether the data chose `growth`, which makes a trend one more parameter."""
    used: Ints
    """The regressors of the slope effect's series."""
    coefficients: Floats
    """Their least-squares fit."""
    persons: int

    @property
    def classes(self) -> int:
        """How many cells a grouping other than the years has. Groups beyond that share cells."""
        return int(np.clip(self.persons // _PERSONS_A_CELL, 2, _MOST_CELLS))

    @property
    def cells(self) -> int:
        return len(self.plan.years) + 2 * self.classes


def cell_sums(sample: Sample, tested: Mapping[GroupKey, Tested], part: Partition) -> dict[GroupKey, CellSums]:
    return {
        key: reduce(operator.add, (_sums(sample, model, block) for block in blocks(sample, model.plan, rows)))
        for key, rows in sample.read(part)[0].items()
        if (model := tested.get(key))
    }


def _sums(sample: Sample, model: Tested, block: Block) -> CellSums:
    plan = model.plan
    linear = linear_variables(sample, plan, block)
    control = control_variable(plan, block, linear, model.first_stage)
    regressors = design(plan, block, control, model.growth).regressors[model.used]
    fitted = model.coefficients @ regressors
    if model.searched:
        regressors = np.vstack([regressors, fitted * linear[Linear.TIME]])
    year, group = np.searchsorted(plan.years, block.year), _tax_group(plan, block)
    by_group, by_both = np.array([group, group * len(plan.years) + year]) % model.classes + len(plan.years)
    cells = np.array([year, by_group, by_both + model.classes])
    return CellSums.of(cells, model.cells, regressors, block.income - fitted, block.weight, block.starts)


def _tax_group(plan: Plan, block: Block) -> Ints:
    if not plan.tax_traits:
        return np.zeros(len(block.year), np.int64)
    codes, levels = factorize(block.frame, plan.tax_traits)
    return np.array([plan.tax_groups.get(level, 0) for level in levels.rows()])[codes]
