"""`[[budget_set]]`."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from eti_panel.options.analysis import AnalysisOptions, Need
from eti_panel.options.base import Name, Names, Seed, one_or_many
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.layers import register_columns

_MOST_TERMS = 1000


def _rates(rates: tuple[float, ...]) -> tuple[float, ...]:
    if not rates or max(map(abs, rates)) > 0.2:
        raise ValueError("should hold yearly rates between -0.2 and 0.2, such as 0.014 for 1.4%")
    return tuple(sorted(set(rates)))


def _layers(given: Any) -> Any:
    return [layer if isinstance(layer, Mapping | TaxOptions) else {"schedule": layer} for layer in one_or_many(given)]


class BudgetSetOptions(AnalysisOptions):
    """Regression of taxable income on the whole budget set (Blomquist, Kumar, Liang and Newey 2022)."""

    kind = "budget_set"
    kind_label = "Budget set"
    headlines = ("slope_effect", "income_effect", "slutsky_share")

    nonlabor_income: Name | None = None
    """The column of nominal income that the person has, after tax, without any taxable income. The default is none."""
    nonlabor_instrument: Names = ()
    """Amounts, such as transfers at zero income, that move an endogenous nonlabor income. They are deflated like it,
    and the residual of their first stage becomes the control variable."""
    degree: Annotated[int, Field(ge=1)] = 4
    """The degree of the power series in slope, virtual income and the control variable."""
    distributions: Annotated[int, Field(ge=2, le=20)] = 3
    """How many income distributions are mixed. Three are those of everyone, the lowest third and the highest third."""
    growth: Annotated[tuple[float, ...], BeforeValidator(one_or_many), AfterValidator(_rates)] = (0.0,)
    """Yearly growth of real productivity. Incomes grow by one plus the elasticity times this. From a list, the rate
    with the least cross-fitted error is chosen."""
    controls: Names = ()
    """Covariates. Text columns become dummies."""
    absorb: Names = ()
    """Covariates that get one dummy for each value, also when they hold numbers."""
    nonconvex_terms: bool = False
    """Add series terms for the gap between a non-convex budget set and its convex hull."""
    grid_points: Annotated[int, Field(ge=10, le=500)] = 60
    """With a calculator: at how many incomes, spread by quantile, each budget is traced."""
    reform: Annotated[tuple[TaxOptions, ...], BeforeValidator(_layers)] = ()
    """A tax to predict income and revenue under, in place of all the study's layers: the path of a schedule, or tables
    with the keys of `[[tax]]`. The prediction is for the years that its schedules list."""
    measurement_error: Annotated[float, Field(ge=0, le=0.3)] = 0
    """The standard deviation of the error in recorded income, as a share of true income: 0.1 for 10%. The revenue of
    `reform` is then corrected to be that from true incomes."""
    measurement_error_amount: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0
    """The same for an error that does not grow with income, as a real amount. The two add up."""
    folds: Annotated[int, Field(ge=2, le=20)] = 5
    """Folds of people for cross-fitting and for choosing the penalties."""
    seed: Seed = 0
    """Fixes the folds, and the subsample that gives the distributions."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.nonlabor_instrument and self.nonlabor_income is None:
            raise ValueError("`nonlabor_instrument` needs `nonlabor_income`")
        if (self.measurement_error or self.measurement_error_amount) and not self.reform:
            raise ValueError("`measurement_error` only corrects the revenue of a `reform`; the elasticity needs none")
        variables = 3 if self.nonlabor_instrument else 2
        if (terms := (self.distributions - 1) * math.comb(self.degree + variables, variables)) > _MOST_TERMS:
            raise ValueError(f"`degree` and `distributions` give {terms:,} series terms, of at most {_MOST_TERMS:,}")
        others = {name.lower() for name in (self.nonlabor_income or "", *self.controls, *self.absorb)}
        for name in self.nonlabor_instrument:
            if name.lower() in others:
                raise ValueError(f"'{name}' cannot be the instrument and also a covariate or the nonlabor income")
        return self

    def needs(self) -> set[Need]:
        return {"register", "tax"}

    def columns(self) -> list[str]:
        reform = [name for layer in self.reform for name in register_columns(layer)]
        return [*super().columns(), *self.numeric_columns(), *self.controls, *self.absorb, *reform]

    def numeric_columns(self) -> list[str]:
        return [self.nonlabor_income, *self.nonlabor_instrument] if self.nonlabor_income else []
