"""`[[iv]]`."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, PositiveFloat, model_validator

from eti_panel.errors import StudyError
from eti_panel.options.analysis import AnalysisOptions, Need
from eti_panel.options.base import Expression, Name, Names, Options, one_or_many
from eti_panel.options.panel import IncomeEffect, PanelOptions, Percentile, Years
from eti_panel.panel.columns import Measure, income_column, made_columns, outcome_stem

MOST_POINTS = 1000
_NAMED = ("synthetic", "cell", "mid", "groups")
_CONTRIBUTION = "contribution_"
_OF_ONE_INCOME = ("log", "cubic", "spline")


def lag_of(source: str) -> int:
    """The K of the instrument `lagK`; 0 for any other."""
    return int(source[3:]) if re.fullmatch(r"lag[1-9]\d*", source) else 0


def is_built(source: str) -> bool:
    """Whether an instrument is one that the panel builds for each tax variable, and not a column of the user's."""
    return source in ("synthetic", "cell", "mid") or lag_of(source) > 0


def _instruments(names: tuple[str, ...]) -> tuple[str, ...]:
    if "groups" in names and len(names) > 1:
        raise ValueError("'groups' cannot be combined with other instruments")
    return names


Instruments: TypeAlias = Annotated[Names, Field(min_length=1), AfterValidator(_instruments)]
Terms: TypeAlias = Annotated[tuple[Name | Annotated[Names, Field(min_length=1)], ...], BeforeValidator(one_or_many)]
"""Each item is a column, or a list of columns that stands for their interaction."""
IncomeControl: TypeAlias = Literal["none", "log", "spline", "cubic", "cell_spline", "spline_and_deviation"]
Weighting: TypeAlias = Literal["none", "income", "outcome"]
Method: TypeAlias = Literal["2sls", "reduced_form", "least_squares"]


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
    income_trends: tuple[bool, ...] = ()
    """Values for `income_trends`."""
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
    """`"synthetic"`, `"lag2"` (or another lag), `"cell"`, `"mid"`, a column of your own, or a list of them; or
    `"groups"`."""
    groups: Terms = ()
    """For `instrument = "groups"`: the interactions whose dummies are the instruments. The default is the panel's
    `cell` by year."""
    outcome: Name = "income"
    """`"income"` for the register's income, one of the panel's `outcomes`, or a column that the panel makes."""
    method: Method = "2sls"
    """For comparison, on the same pairs: `"reduced_form"` regresses the outcome on the instrument, and
    `"least_squares"` uses no instrument."""
    income_control: IncomeControl = "spline"
    """The function of log income that controls for mean reversion and income trends."""
    income_control_lag: NonNegativeInt = 0
    """Take the control from income this many years before the base year."""
    income_control_of: Literal["income", "outcome"] = "income"
    """`"outcome"` takes the income control and the income trends from the outcome's amount."""
    instrument_income_control: bool = False
    """Treat the control as endogenous, instrumented by the same function of income at the instrument's lag."""
    income_trends: bool = False
    """Add a slope in log income, dated as the income control, for each base year but one."""
    response_lags: Annotated[NonNegativeInt, Field(le=20)] = 0
    """Add the law of 1 to so many years earlier, for a slow response. The elasticity is then the summed response."""
    rates: Names = ()
    """Names from `[margins]`, whose net-of-tax rates are all regressors. The first gives the elasticity."""
    interact: Name | None = None
    """A column whose levels each get an elasticity, in one regression with common controls."""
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
    """`"income"` weights by real base-year income, and `"outcome"` by the outcome's amount. The register's sampling
    weight applies either way."""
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
        if self.weight_cap is not None and all(spec.weight == "none" for spec in specs):
            raise ValueError('weight_cap needs weight = "income" or "outcome"')
        if self.groups and all(spec.instrument != ("groups",) for spec in specs):
            raise ValueError('groups needs instrument = "groups"')
        if self.truncation_controls and not self.truncation:
            raise ValueError('truncation_controls needs truncation = "mills" or "propensity"')
        if clash := {*self.by, self.interact} & set(self.expand()[0][0]):
            raise ValueError(f"'{clash.pop()}' is both a column in `by` and a key of the grid; rename the column")
        if len(set(map(str.lower, self.rates))) < len(self.rates):
            raise ValueError("`rates` lists a margin twice")
        if self.interact and self.interact.lower() in map(str.lower, self.by):
            raise ValueError(f"'{self.interact}' is in both `by` and `interact`")
        if self.placebo_reforms and (obstacle := self.placebo_obstacle()):
            raise ValueError(f"placebo_reforms cannot test this model: {obstacle}")
        for spec in specs:
            control = spec.income_control
            if spec.response_lags and (spec.rates or spec.method != "2sls" or spec.instrument_columns):
                raise ValueError("response_lags goes with neither `rates`, `method` nor an instrument of your own")
            if spec.income_control_of == "outcome" and ("mid" in spec.instrument or control == "cell_spline"):
                raise ValueError('income_control_of = "outcome" goes with neither "mid" nor "cell_spline"')
            if spec.method == "reduced_form" and spec.instrument == ("groups",):
                raise ValueError('method = "reduced_form" needs an instrument that is one column, not "groups"')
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
        if self.endogenous or self.extra_instruments or any(spec.instrument_columns for _, spec in self.expand()):
            return "`endogenous` and instruments of your own would not follow a placebo law"
        if self.method != "2sls" or self.rates:
            return "it does not estimate the elasticity of one rate by two-stage least squares"
        return None

    @property
    def instrument_columns(self) -> list[str]:
        """Those of `instrument` that are the user's columns."""
        return [source for source in self.instrument if not is_built(source) and source != "groups"]

    def income_behind(self, source: str) -> str:
        """The column of log income, or of the log outcome, from the year that an instrument is built on."""
        amount = self.outcome if self.income_control_of == "outcome" else "income"
        return "log_income_mid" if source == "mid" else income_column(lag_of(source), amount)

    @property
    def needs_outcome_levels(self) -> bool:
        return self.outcome.lower() != "income" and "outcome" in (self.weight, self.income_control_of)

    @property
    def control_income(self) -> str:
        """The column that the income control is a function of. Without a control, it dates the income trends."""
        if self.income_control == "cell_spline":
            return "log_income_cell"
        if self.income_control == "none" and not (self.income_trends and self.income_control_lag):
            return self.income_behind(max(self.instrument, key=lag_of))
        return self.income_behind(f"lag{self.income_control_lag}")

    @property
    def control_is_instrumented(self) -> bool:
        """A control whose only instrument is itself is exogenous, whatever the table says."""
        asked = self.instrument_income_control and self.income_control in _OF_ONE_INCOME
        return asked and set(map(self.income_behind, self.instrument)) != {self.control_income}

    def expand(self) -> list[tuple[dict[str, Any], Self]]:
        """Each point of the grid, and this table with the point's values. Without a grid, the table itself."""
        if self.grid is None:
            return [({}, self)]
        keys = type(self).model_fields
        return [
            (point, self.model_copy(update={"grid": None} | {key: point[key] for key in point if key in keys}))
            for point in self.grid.points()
        ]

    def panel_at(self, panel: PanelOptions, point: dict[str, Any]) -> PanelOptions:
        """The panel that a point of the grid is estimated on."""
        changed = {key: point[key] for key in point if key not in type(self).model_fields}
        return self.panel_needed(panel).model_copy(update=changed)

    def panel_needed(self, panel: PanelOptions) -> PanelOptions:
        levels = panel.outcome_levels or any(spec.needs_outcome_levels for _, spec in self.expand())
        lags = max(panel.response_lags, self.response_lags)
        return panel.model_copy(update={"response_lags": lags, "outcome_levels": levels})

    def check(self, panel: PanelOptions, added: Iterable[str] = ()) -> None:
        """Refuse a model that needs a column which `[panel]` does not build, and which was not `added` to it."""
        panel = self.panel_needed(panel)
        made = {name.lower() for name in (*made_columns(panel), *added)}
        for point, spec in self.expand():
            for name in spec.instrument_columns:
                if name.lower() not in made and (close := get_close_matches(name.lower(), _NAMED, 1, 0.8)):
                    raise StudyError(f"[[iv]] '{self.name}': '{name}' is not an instrument. Did you mean '{close[0]}'?")
            if lacking := spec._lacking(spec.panel_at(panel, point), made):
                raise StudyError(f"[[iv]] '{self.name}' needs {lacking} in [panel].")

    def _lacking(self, panel: PanelOptions, made: set[str]) -> str | None:
        lags = set(map(lag_of, self.instrument))
        if self.income_control != "cell_spline" and (self.income_control != "none" or self.income_trends):
            lags.add(self.income_control_lag)
        lags.discard(0)
        by_cell = "cell" in self.instrument or (self.instrument == ("groups",) and not self.groups)
        # A register's column is a level, which as an outcome would pass for a change.
        outcome = outcome_stem(self.outcome.lower())
        has_outcome = f"dlog_{outcome}" in made or (outcome in made and not self.needs_outcome_levels)
        part = self.outcome[len(_CONTRIBUTION) :] if outcome.startswith(_CONTRIBUTION) else None
        needs = {
            f"lags = {sorted(lags | set(panel.lags))}": not lags <= set(panel.lags),
            "`cell`": (by_cell or self.income_control == "cell_spline") and not panel.cell,
            "mid_period = true": "mid" in self.instrument and not panel.mid_period,
            "a span of 2 or more": panel.mid_period and panel.span < 2,
            f'income_effects = ["{self.income_effect}"]': self.income_effect not in (None, *panel.income_effects),
            f"'{part}' among the `components`": part and not has_outcome,
            f"'{self.outcome}' among the `outcomes`": not has_outcome,
            "`min_income` or `min_percentile`": self.truncation and not (panel.min_income or panel.min_percentile),
        }
        return next((what for what, lacks in needs.items() if lacks), None)

    def needs(self) -> set[Need]:
        return {"register", "tax", "panel"}

    def columns(self) -> list[str]:
        if self.grid is not None:
            return [name for _, spec in self.expand() for name in spec.columns()]
        terms = factors([*self.controls, *self.absorb, *self.cluster, *self.groups, *self.truncation_controls])
        terms += [(self.interact,)] if self.interact else []
        terms += [(Measure(margin=name).regressor,) for name in self.rates]
        return [*super().columns(), *self.numeric_columns(), *(name for term in terms for name in term)]

    def numeric_columns(self) -> list[str]:
        return [*self.endogenous, *self.extra_instruments, *self.instrument_columns]
