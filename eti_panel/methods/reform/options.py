"""`[[reform]]`."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, model_validator

from eti_panel.engine import sql
from eti_panel.methods.iv.options import Terms, factors
from eti_panel.options.analysis import AnalysisOptions, Need
from eti_panel.options.base import Expression, one_or_many

ASSIGNED = "assigned_income"
PERCENTILE = "income_percentile"
_ONLY_FOR = {"assign_years": "event_study", "span": "trend_differentials", "bins": "trend_differentials"}


class ReformOptions(AnalysisOptions):
    """One reform, as an event study, trend differentials or repeated cross sections."""

    kind = "reform"
    kind_label = "Reform"
    headlines = ("first_stage_f", "clusters")

    year: int
    """The first year of the new law. The year before is the reference."""
    design: Literal["event_study", "trend_differentials", "cross_sections"] = "event_study"
    """`"event_study"` follows two groups of people. `"trend_differentials"` compares income growth by income level
    before and over the reform. `"cross_sections"` compares two fractiles of each year's incomes."""
    years: tuple[int, int] | None = None
    """The first and last year shown. The default is all years; in an event study, from two years after
    `assign_years`."""
    assign_years: Annotated[tuple[int, ...], BeforeValidator(one_or_many)] = ()
    """For an event study: `assigned_income` is mean real income over these years, for those who have all. The default
    is up to three early years."""
    treated: Expression | None = None
    """A SQL condition on `assigned_income` and the register's columns; for cross sections, on `income_percentile`
    alone. Without `treated` and `control`, the law gives the groups."""
    control: Expression | None = None
    """The same for the control group."""
    span: PositiveInt | None = None
    """For trend differentials: the length in years of each of the two periods. The default is what `years` allows, or
    else up to 3."""
    bins: Annotated[tuple[PositiveFloat, ...], Field(max_length=100)] = ()
    """For trend differentials: the real base-year incomes at which the bins start. The default is the deciles from the
    second, and percentiles 95 and 98, rounded."""
    controls: Terms = ()
    """Columns to hold constant. Text becomes dummies, and an inner list is the product of its columns."""
    absorb: Terms = ()
    """Fixed effects beyond the design's own. An inner list is an interaction, such as `["birth_year", "year"]`."""
    cluster: Annotated[Terms, Field(max_length=4)] = ()
    """The dimensions of clustering. An inner list is an interaction. The default is the person."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, design in _ONLY_FOR.items():
            if getattr(self, key) and self.design != design:
                raise ValueError(f'{key} applies to design = "{design}" alone')
        if (self.treated is None) != (self.control is None):
            raise ValueError("give both `treated` and `control`, or neither, and the law gives the groups")
        if self.years and not self.years[0] < self.year <= self.years[1]:
            raise ValueError(f"years must start in {self.year - 1} or earlier, and end in {self.year} or later")
        if self.years and self.span:
            raise ValueError("give `span` or `years`, and not both")
        if any(year >= self.year for year in self.assign_years):
            raise ValueError(f"assign_years must lie before {self.year}, or the reform itself decides who is treated")
        if len(self.bins) == 1 or list(self.bins) != sorted(set(self.bins)):
            raise ValueError("bins must be two or more rising incomes")
        read = {name.lower() for name in self._group_columns()}
        if self.design == "cross_sections" and read - {PERCENTILE}:
            raise ValueError(
                f"cross sections compare ranks, so `treated` and `control` may read {PERCENTILE} alone, as in "
                f'treated = "{PERCENTILE} >= 90"'
            )
        return self

    def needs(self) -> set[Need]:
        return {"register", "tax"}

    def columns(self) -> list[str]:
        ours = PERCENTILE if self.design == "cross_sections" else ASSIGNED
        terms = factors([*self.controls, *self.absorb, *self.cluster])
        named = [name for name in self._group_columns() if name.lower() != ours]
        return [*super().columns(), *named, *(name for term in terms for name in term)]

    def _group_columns(self) -> list[str]:
        return [name for condition in (self.treated, self.control) if condition for name in sql.columns_in(condition)]
