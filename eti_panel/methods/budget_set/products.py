"""The pass that sums cross-products."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from eti_panel.engine.keys import GroupKey
from eti_panel.engine.partitions import Partition
from eti_panel.engine.sums import added
from eti_panel.estimators.arrays import Floats
from eti_panel.methods.budget_set.blocks import Block, blocks
from eti_panel.methods.budget_set.plan import Plan
from eti_panel.methods.budget_set.sample import Sample
from eti_panel.methods.budget_set.variables import at_probes, control_variable, design, linear_variables


@dataclass(frozen=True)
class Wanted:
    plan: Plan
    growth: tuple[float, ...]
    """Empty in the pass for the first stage, which needs the linear variables alone."""
    first_stage: Floats | None = None


@dataclass(frozen=True)
class Products:
    """Weighted sums."""

    weights: Floats
    """(folds,)."""
    linear: Floats
    series: dict[tuple[float, int], Floats]
    """For a rate of growth and a fold: (regressors, regressors)."""
    moments: dict[tuple[float, int, str], Floats]
    """For a rate of growth, a fold and "outcome" or an effect: (regressors,)."""
    support: Floats
    """With a reform, the least and the greatest of `at_probes`: (2, 2, probes)."""

    def __add__(self, other: "Products") -> "Products":
        return Products(
            self.weights + other.weights,
            self.linear + other.linear,
            added(self.series, other.series),
            added(self.moments, other.moments),
            np.array([np.minimum(self.support[0], other.support[0]), np.maximum(self.support[1], other.support[1])]),
        )


def products(sample: Sample, wanted: Mapping[GroupKey, Wanted], part: Partition) -> dict[GroupKey, Products]:
    return {
        key: reduce(operator.add, (_products(sample, asked, block) for block in blocks(sample, asked.plan, rows)))
        for key, rows in sample.read(part)[0].items()
        if (asked := wanted.get(key))
    }


def _products(sample: Sample, wanted: Wanted, block: Block) -> Products:
    plan, weight, root = wanted.plan, block.weight, np.sqrt(block.weight)
    linear = linear_variables(sample, plan, block)
    control = control_variable(plan, block, linear, wanted.first_stage)
    series, moments = {}, {}
    for growth in wanted.growth:
        built = design(plan, block, control, growth)
        series[growth, block.fold] = _gram(built.regressors, root)
        moments[growth, block.fold, "outcome"] = built.regressors @ (weight * block.income)
        for name, effect in built.effects.items():
            moments[growth, block.fold, name] = np.pad(effect @ weight, (len(built.regressors) - len(effect), 0))
    support = np.zeros((2, 2, 0))
    if plan.reform_years:
        probed = at_probes(plan, block.budgets, block.budget, block.nonlabor)
        support = np.array([probed.min(axis=1), probed.max(axis=1)])
    weights = weight.sum() * (np.arange(sample.spec.folds) == block.fold)
    return Products(weights, _gram(linear, root), series, moments, support)


def _gram(variables: Floats, root_weight: Floats) -> Floats:
    weighted = variables if (root_weight == 1).all() else variables * root_weight
    return weighted @ weighted.T
