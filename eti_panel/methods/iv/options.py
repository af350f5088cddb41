"""`[[iv]]`."""

import re
from collections.abc import Iterable
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, PositiveFloat, model_validator

from eti_panel.errors import StudyError
from eti_panel.hints import nearest
from eti_panel.options.analysis import AnalysisOptions, Need
from eti_panel.options.base import Expression, Name, Names, Options, one_or_many
from eti_panel.options.panel import IncomeEffect, PanelOptions, Percentile, Years

MOST_POINTS = 1000
_NAMED = ("synthetic", "cell", "mid", "groups")


def _instruments(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name not in _NAMED and not re.fullmatch(r"lag[1-9]\d*", name):
            hint = nearest(name, _NAMED) or " They are synthetic, lag1, lag2, ..., cell, mid and groups."
            raise ValueError(f"'{name}' is not an instrument.{hint}")
    if "groups" in names and len(names) > 1:
        raise ValueError("'groups' cannot be combined with other instruments")
    return names


Instruments: TypeAlias = Annotated[Names, Field(min_length=1), AfterValidator(_instruments)]
Terms: TypeAlias = Annotated[tuple[Name | Annotated[Names, Field(min_length=1)], ...], BeforeValidator(one_or_many)]
"""Each item is a column, or a list of columns that stands for their interaction."""
IncomeControl: TypeAlias = Literal["none", "log", "spline", "cubic", "cell_spline", "spline_and_deviation"]
Weighting: TypeAlias = Literal["none", "income"]


def factors(terms: Iterable[str | tuple[str, ...]]) -> list[tuple[str, ...]]:
    """The columns of each term."""
    return [(term,) if isinstance(term, str) else term for term in terms]


class GridOptions(Options):
    """Each key lists values to try. Every combination is estimated."""

    span: tuple[Years, ...] = ()
    """Values for `span` of `[panel]`. Each builds a panel of its own."""
    min_income: tuple[float, ...] = ()
    """Values for `min_income` of `[panel]`. Each builds a panel of its own."""
    min_percentile: tuple[Percentile, ...] = ()
    """Values for `min_percentile` of `[panel]`. Each builds a panel of its own."""
    instrument: tuple[Instruments, ...] = ()
    """Values for `instrument`."""
    income_control: tuple[IncomeControl, ...] = ()
    """Values for `income_control`."""
    income_control_lag: tuple[NonNegativeInt, ...] = ()
    """Values for `income_control_lag`."""
    controls: tuple[Terms, ...] = ()
    """Lists for `controls`."""
    absorb: tuple[Terms, ...] = ()
    """Lists for `absorb`."""
    weight: tuple[Weighting, ...] = ()
    """Values for `weight`."""
    outcome: tuple[Name, ...] = ()
    """Values for `outcome`."""
    where: tuple[Expression, ...] = ()
    """Values for `where` of `[[iv]]`."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if prod(len(values) or 1 for _, values in self) > MOST_POINTS:
            raise ValueError(f"has more than {MOST_POINTS:,} combinations")
        return self

    def points(self) -> list[dict[str, Any]]:
        axes = {key: dict.fromkeys(values) for key, values in self if values}
        return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


class IvOptions(AnalysisOptions):
    kind = "iv"
    kind_label = "Panel IV"
    headlines = ("first_stage_f", "clusters")

    instrument: Instruments = ("synthetic",)
    """`"synthetic"`, `"lag2"` (or another lag), `"cell"`, `"mid"`, or a list of them; or `"groups"`."""
    groups: Terms = ()
    """For `instrument = "groups"`: the interactions whose dummies are the instruments. The default is the panel's
    `cell` by year."""
    outcome: Name = "income"
    """One of the panel's `outcomes`, or `"income"` for the register's income."""
    income_control: IncomeControl = "spline"
    """The function of log income that controls for mean reversion and income trends."""
    income_control_lag: NonNegativeInt = 0
    """Take the control from income this many years before the base year."""
    instrument_income_control: bool = False
    """Treat the control as endogenous, instrumented by the same function of income at the instrument's lag."""
    income_effect: IncomeEffect | None = None
    """Add the change in log virtual or net income as an endogenous regressor, with its own instrument."""
    endogenous: Names = ()
    """Further endogenous regressors: columns of the panel."""
    extra_instruments: Names = ()
    """Further excluded instruments: columns of the panel."""
    controls: Terms = ()
    """Base-year columns. Text becomes dummies, and an inner list is the product of its columns."""
    absorb: Terms = ("year",)
    """Fixed effects. An inner list is an interaction, and `[]` leaves a constant only."""
    cluster: Annotated[Terms, Field(max_length=4)] = ()
    """The dimensions of clustering. An inner list is an interaction. The default is the person."""
    weight: Weighting = "none"
    """`"income"` weights by real base-year income. The register's sampling weight applies either way."""
    weight_cap: PositiveFloat | None = None
    """The real income at which the income weight stops growing."""
    truncation: Literal["mills", "propensity"] | None = None
    """Control for the income floor with the inverse Mills ratio or the fitted probability of a probit."""
    truncation_controls: Terms = ()
    """What the probit holds besides `controls` and `absorb`: its exclusion restrictions."""
    top_income: PositiveFloat | None = None
    """The real income at which the top tail starts, for the Pareto parameter. The default is the panel's top 1%."""
    placebo_reforms: bool = False
    """Move the reforms to other years, and see how far the model misses a known response on your own income paths.
    This builds seven more panels."""
    grid: GridOptions | None = None
    """Estimate every combination of the listed values, and draw a specification curve."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        specs = [spec for _, spec in self.expand()]
        if self.weight_cap is not None and all(spec.weight != "income" for spec in specs):
            raise ValueError('weight_cap needs weight = "income"')
        if self.groups and all(spec.instrument != ("groups",) for spec in specs):
            raise ValueError('groups needs instrument = "groups"')
        if self.truncation_controls and not self.truncation:
            raise ValueError('truncation_controls needs truncation = "mills" or "propensity"')
        if clash := set(self.by) & set(self.expand()[0][0]):
            raise ValueError(f"'{clash.pop()}' is both a column in `by` and a key of the grid; rename the column")
        if self.placebo_reforms and (obstacle := self.placebo_obstacle()):
            raise ValueError(f"placebo_reforms cannot test this model: {obstacle}")
        for spec in specs:
            control = spec.income_control
            if control == "spline_and_deviation" and not spec.income_control_lag:
                raise ValueError('income_control = "spline_and_deviation" needs an income_control_lag of 1 or more')
            if spec.instrument_income_control and control in ("cell_spline", "spline_and_deviation"):
                raise ValueError(f'instrument_income_control does not apply to income_control = "{control}"')
            if spec.instrument != ("groups",) and len(spec.endogenous) >= len(spec.instrument + spec.extra_instruments):
                raise ValueError(
                    "each of `endogenous` needs one more instrument, in `instrument` or `extra_instruments`"
                )
        return self

    def placebo_obstacle(self) -> str | None:
        """Why placebo reforms, which move only the law and the taxed income, cannot test this model."""
        if any(spec.outcome.lower() != "income" for _, spec in self.expand()):
            return "its outcome is not the taxed income"
        if self.endogenous or self.extra_instruments:
            return "`endogenous` and `extra_instruments` would not follow a placebo law"
        return None

    def expand(self) -> list[tuple[dict[str, Any], Self]]:
        """Each point of the grid, and this table with the point's values. Without a grid, the table itself."""
        if self.grid is None:
            return [({}, self)]
        own = type(self).model_fields
        return [
            (point, self.model_copy(update={"grid": None} | {key: point[key] for key in point if key in own}))
            for point in self.grid.points()
        ]

    def panel_at(self, panel: PanelOptions, point: dict[str, Any]) -> PanelOptions:
        """The panel that a point of the grid is estimated on."""
        return panel.model_copy(update={key: point[key] for key in point if key not in type(self).model_fields})

    def check(self, panel: PanelOptions) -> None:
        """Refuse a model that needs a column which `[panel]` does not build."""
        for point, spec in self.expand():
            if lacking := spec._lacking(self.panel_at(panel, point)):
                raise StudyError(f"[[iv]] '{self.name}' needs {lacking} in [panel].")

    def _lacking(self, panel: PanelOptions) -> str | None:
        lags = {int(name[3:]) for name in self.instrument if name.startswith("lag")}
        if self.income_control_lag and self.income_control not in ("none", "cell_spline"):
            lags.add(self.income_control_lag)
        by_cell = "cell" in self.instrument or (self.instrument == ("groups",) and not self.groups)
        outcomes = ["income", *(name.lower() for name in panel.outcomes)]
        needs = {
            f"lags = {sorted(lags | set(panel.lags))}": not lags <= set(panel.lags),
            "`cell`": (by_cell or self.income_control == "cell_spline") and not panel.cell,
            "mid_period = true": "mid" in self.instrument and not panel.mid_period,
            "a span of 2 or more": panel.mid_period and panel.span < 2,
            f'income_effects = ["{self.income_effect}"]': self.income_effect not in (None, *panel.income_effects),
            f"'{self.outcome}' among the `outcomes`": self.outcome.lower() not in outcomes,
            "`min_income` or `min_percentile`": self.truncation and not (panel.min_income or panel.min_percentile),
        }
        return next((what for what, lacks in needs.items() if lacks), None)

    def needs(self) -> set[Need]:
        return {"register", "tax", "panel"}

    def columns(self) -> list[str]:
        if self.grid is not None:
            return [name for _, spec in self.expand() for name in spec.columns()]
        terms = factors([*self.controls, *self.absorb, *self.cluster, *self.groups, *self.truncation_controls])
        return [*super().columns(), *self.numeric_columns(), *(name for term in terms for name in term)]

    def numeric_columns(self) -> list[str]:
        return [*self.endogenous, *self.extra_instruments]
