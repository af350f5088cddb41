"""`[[labor_supply]]`."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from eti_panel.options.analysis import AnalysisOptions, Need
from eti_panel.options.base import Name, Names, Seed, one_or_many


class LaborSupplyOptions(AnalysisOptions):
    kind = "labor_supply"
    kind_label = "Labor supply"
    headlines = ("log_likelihood", "converged")

    hours: Name
    """The column with weekly hours of work, 0 for those who do not work. Each value moves to the nearest point of
    `grid`, and a tie to the lower one."""
    grid: tuple[NonNegativeFloat, ...] = (0, 7.5, 12.5, 17.5, 22.5, 27.5, 32.5, 37.5, 42.5, 47.5, 52.5)
    """The weekly hours that people choose among, ascending. Without 0, the model is one of workers alone."""
    weeks: PositiveFloat = 48
    """The weeks of work in a year: earnings are wage times hours times `weeks`."""
    time_endowment: PositiveFloat = 80
    """The weekly hours shared between work and leisure."""
    wage: Name | None = None
    """The column with the hourly wage. Alone, it must be known for everyone. With `wage_terms` it is what the wage
    equation explains, and the default is the register's income over yearly hours."""
    wage_terms: Names | None = None
    """The numeric columns that explain the log wage, beside a constant. Everyone's wage is then drawn from this
    equation."""
    selection_terms: Names = ()
    """Numeric columns that bear on working but not on the wage. They turn on Heckman's correction, whose probit holds
    these and `wage_terms`."""
    wage_range: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The lowest and highest plausible wage. Others are left out of the wage equation or, without one, of the
    sample."""
    draws: Annotated[int, Field(ge=2, le=1000)] = 30
    """The draws from the wage equation for each person."""
    nonlabor_income: Name | None = None
    """The column with the household's other yearly income, after tax. A spouse's disposable income belongs here."""
    household_size: Name | None = None
    """The column with the people in the household. Consumption is disposable income over its square root."""
    subsistence: NonNegativeFloat = 0
    """The least yearly consumption, in the money of `year`. Hours that give no more than this cannot be chosen."""
    taste_terms: Names = ()
    """The numeric columns that shift the weight of leisure, beside a constant."""
    opportunity_terms: Names = ()
    """The numeric columns that shift the log number of jobs on offer, beside a constant."""
    peaks: Annotated[tuple[PositiveFloat, ...], BeforeValidator(one_or_many)] = ()
    """The points of `grid` at which more jobs are offered, such as full time."""
    year: int | None = None
    """The year to fit. It may be left out when the register has only one."""
    reform_year: int | None = None
    """The year whose tax is simulated on the people of `year`, at unchanged real wages."""
    simulation: Literal["draws", "expected"] = "draws"
    """How earnings are simulated for the reform's ETI: by one uniform draw for a person before and after, or from
    expected hours."""
    compare: Name | None = None
    """The name of an `[[iv]]`. The simulated earnings go through its specification, and the two estimates are tested
    against each other."""
    bootstrap: Annotated[int, Field(ge=0, le=2000)] = 30
    """The replications behind the standard errors of simulated results. With 0 they have none. The error of an ETI
    from `simulation = "draws"` does not depend on their number."""
    seed: Seed = 0
    """Fixes the draws of wages, choices and bootstrap weights."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.grid) < 3 or any(low >= high for low, high in pairwise(self.grid)):
            raise ValueError("`grid` needs at least three points, in ascending order")
        if self.grid[-1] >= self.time_endowment:
            raise ValueError(f"`grid` must stay below `time_endowment`, which is {self.time_endowment:g} hours")
        if off := [peak for peak in self.peaks if peak not in self.grid]:
            raise ValueError(f"the peak {off[0]:g} is not a point of `grid`")
        if len(set(self.peaks)) < len(self.peaks):
            raise ValueError("`peaks` names the same point twice")
        if self.wage is None and self.wage_terms is None:
            raise ValueError("give `wage`, if it is known for everyone, or `wage_terms` for a wage equation")
        if self.wage_terms is None and (keys := sorted({"selection_terms", "draws"} & self.model_fields_set)):
            raise ValueError(f"`{keys[0]}` needs `wage_terms`")
        if {name.lower() for name in self.selection_terms} & {name.lower() for name in self.wage_terms or ()}:
            raise ValueError("`selection_terms` must not repeat `wage_terms`, which the probit holds already")
        if self.grid[0] > 0 and (self.selection_terms or self.opportunity_terms):
            raise ValueError("`selection_terms` and `opportunity_terms` need the point 0 in `grid`")
        if self.wage_range and self.wage_range[0] >= self.wage_range[1]:
            raise ValueError("`wage_range` should be [lowest, highest]")
        if self.reform_year is None and self.compare:
            raise ValueError("`compare` needs a `reform_year`")
        if 0 < self.bootstrap < 10:
            raise ValueError("`bootstrap` should be 0, or at least 10")
        return self

    def needs(self) -> set[Need]:
        return {"register", "tax"}

    def columns(self) -> list[str]:
        return [*super().columns(), *self.numeric_columns()]

    def numeric_columns(self) -> list[str]:
        named = (self.hours, self.wage, self.nonlabor_income, self.household_size)
        return [*(name for name in named if name), *self.terms()]

    def terms(self) -> list[str]:
        """The columns of all equations."""
        return [*(self.wage_terms or ()), *self.selection_terms, *self.taste_terms, *self.opportunity_terms]
