"""The variables of a block: those of the linear models, and those of the series regression."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from eti_panel.estimators.arrays import Floats, Ints
from eti_panel.estimators.budget_set.budgets import Budgets
from eti_panel.estimators.budget_set.series import People
from eti_panel.methods.budget_set.blocks import Block
from eti_panel.methods.budget_set.plan import Plan
from eti_panel.methods.budget_set.sample import Sample, floats

TAIL_DUMMIES = 2
_LEAST_SLOPE = 0.05


class Linear(IntEnum):
    """The first linear variables. The instruments, the covariates and the year dummies follow."""

    INCOME = 0
    NONLABOR = 1
    LOCAL_SLOPE = 2
    LOCAL_VIRTUAL = 3
    FIRST_SLOPE = 4
    LAST_SLOPE = 5
    MEAN_SLOPE = 6
    # For the rate of growth. The last two weight a budget's segments by the income earned on them.
    DETRENDED = 7
    TIME = 8
    LOG_SLOPE = 9
    VIRTUAL = 10


def linear_positions(sample: Sample, plan: Plan) -> tuple[list[int], list[int], list[int]]:
    """Where the instruments, the covariates and the year dummies are."""
    first = len(Linear) + len(sample.spec.nonlabor_instrument)
    dummies = first + plan.covariates
    return [*range(len(Linear), first)], [*range(first, dummies)], [*range(dummies, dummies + len(plan.years) - 1)]


def linear_variables(sample: Sample, plan: Plan, block: Block) -> Floats:
    """(variables, rows). The mean slope weights a budget's segments by everyone's distribution of income."""
    survival = plan.series.distributions.at(block.budgets.knots)[0][0]
    survival[:, -1] = 0
    slope = block.budgets.slope
    mean = (slope * -np.diff(survival)).sum(axis=1) / survival[:, 0]
    return np.vstack(
        [
            [block.income, block.nonlabor, block.slope, block.virtual + block.nonlabor],
            np.array([slope[:, 0], slope[:, -1], mean])[:, block.budget],
            _growth_variables(plan, block),
            *(floats(block.frame, name) * block.scale for name in sample.spec.nonlabor_instrument),
            block.covariates,
            block.year == np.array(plan.years[1:])[:, None],
        ]
    )


def _growth_variables(plan: Plan, block: Block) -> list[Floats]:
    """As incomes grow, more of them lie in the higher brackets, which holds their growth back."""
    budgets, time = block.budgets, block.year.astype(np.float64) - plan.central_year
    level = np.ones(len(budgets.knots))
    level[block.budget] = np.exp(plan.trend * time)
    shares = plan.series.distributions.income_shares(budgets, level)
    log_slope = (shares * np.log(np.maximum(budgets.slope, _LEAST_SLOPE))).sum(axis=1)[block.budget]
    virtual = (shares * budgets.virtual).sum(axis=1)[block.budget] + np.clip(block.nonlabor, *plan.fences)
    return [block.income / level[block.budget], time, log_slope, virtual]


def control_variable(plan: Plan, block: Block, linear: Floats, first_stage: Floats | None) -> Floats:
    """`first_stage` is the combination of the linear variables that is the residual of nonlabor income."""
    if first_stage is None:
        return np.zeros(len(block.year))
    control: Floats = first_stage @ linear + np.clip(block.nonlabor, *plan.fences) - block.nonlabor
    return control


@dataclass(frozen=True)
class Design:
    """A block's series regression at one rate of growth."""

    productivity: Floats
    regressors: Floats
    """The covariates, dummies for nonlabor income beyond the fences, and the terms: (regressors, rows)."""
    effects: dict[str, Floats]
    """Each effect on the terms, m(Z, b) in equation 4.8: (terms, rows)."""


def design(plan: Plan, block: Block, control: Floats, growth: float) -> Design:
    series, nonlabor = plan.series, np.clip(block.nonlabor, *plan.fences)
    productivity = np.exp(growth * (block.year - plan.central_year))

    def people(budgets: Budgets, budget: Ints, rows: Ints | slice) -> People:
        by_budget = np.empty(len(budgets.knots))
        by_budget[budget] = productivity[rows]
        return People(budget, by_budget, nonlabor[rows], control[rows])

    terms = series.income(block.budgets, people(block.budgets, block.budget, slice(None)))
    effects = {"slope": series.derivative(terms, "slope"), "income": series.derivative(terms, "virtual")}
    effects["slope"] *= productivity
    if plan.reform_years:
        effects["reform"], effects["revenue"] = np.zeros((2, *terms.shape))
    if reform := block.reform:
        before, after, covered = reform.before, reform.after, people(reform.before, reform.pair, reform.rows)
        effects["reform"][:, reform.rows] = series.income(after, covered) - terms[:, reform.rows]
        effects["revenue"][:, reform.rows] = series.revenue(after, after, covered) - series.revenue(
            before, after, covered
        )
    covariates = np.vstack([block.covariates, block.nonlabor < nonlabor, block.nonlabor > nonlabor])
    return Design(productivity, np.vstack([covariates * productivity, terms]), effects)


def at_probes(plan: Plan, budgets: Budgets, budget: Ints, nonlabor: Floats) -> Floats:
    """The hull's slope and virtual income at the plan's probes: (2, rows, probes)."""
    which = np.arange(len(budgets.knots))[:, None]
    place = which, budgets.cell(which, plan.probes)
    virtual = budgets.virtual[place][budget] + np.clip(nonlabor, *plan.fences)[:, None]
    return np.array([budgets.slope[place][budget], virtual])
