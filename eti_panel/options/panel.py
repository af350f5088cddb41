"""`[panel]`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, PositiveInt, model_validator

from eti_panel.engine import sql
from eti_panel.options.base import Expression, Name, Names, Options, one_or_many

IncomeEffect: TypeAlias = Literal["virtual", "net"]
Percentile: TypeAlias = Annotated[float, Field(ge=0, lt=100)]
Years: TypeAlias = Annotated[int, Field(gt=0, lt=1000)]
_SET = AfterValidator(lambda items: tuple(sorted(set(items))))


def _pairs(table: Any) -> Any:
    """Options are keys of dicts, so they hold none."""
    return tuple(table.items()) if isinstance(table, Mapping) else table


class PanelOptions(Options):
    span: Years = 3
    """The years between a pair's base year and its end year."""
    lags: Annotated[tuple[Years, ...], BeforeValidator(one_or_many), _SET] = ()
    """The lags K for which to build `z_lagK` and `log_income_lagK`."""
    where: Expression | None = None
    """A SQL condition on the base year."""
    min_income: float | None = None
    """Real base-year income is at least this."""
    min_percentile: Percentile | None = None
    """Base-year income is at least this percentile (0 to 100) of that year's positive incomes that meet `where`."""
    trim_percentile: Annotated[float, Field(gt=50, lt=100)] | None = None
    """Leave out everyone whose income lies above this percentile in any year."""
    kink_distance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Leave out pairs whose marginal rate changes within this share of base-year income, such as 0.02."""
    unchanged: Names = ()
    """Columns that must be known and equal in the base and the end year."""
    advancing: Names = ()
    """Columns, such as age, that must grow by the span, give or take one."""
    cell: Names = ()
    """The columns that, with the base year, define the cells of `z_cell`."""
    leave_one_out: bool = False
    """Take each pair's `z_cell` over the other pairs of its cell."""
    min_cell_size: PositiveInt | None = None
    """Leave out the cells with fewer pairs than this, counted before the income floor."""
    cell_size_by: Names = ()
    """The columns that, with the base year, define the cells for `min_cell_size`. The default is `cell`."""
    mid_period: bool = False
    """Build `z_mid`, from incomes predicted by income in the middle of the span."""
    mid_period_controls: Names = ()
    """Numeric base-year columns that join the prediction for `z_mid`."""
    income_effects: Annotated[tuple[IncomeEffect, ...], BeforeValidator(one_or_many), _SET] = ()
    """Build the change in log `"virtual"` or `"net"` income, and its instruments."""
    nonlabor_income: str | None = None
    """Nominal income that the tax does not reach, for virtual and net income. The default is none."""
    outcomes: Names = ()
    """Further nominal amounts X, such as broad income, for which to build the change in real logs, `dlog_X`.
    For an amount that is negative for most, `"-X"` builds `dlog_minus_X`."""
    outcome_levels: bool = False
    """Build `log_X` and `log_X_lagK` for each of `outcomes`. An `[[iv]]` that needs them sets this itself."""
    components: Names = ()
    """Parts X of income, which may be zero or negative, for which to build `contribution_X`. The contributions of all
    parts add up to `dlog_income`."""
    changes: Names = ()
    """Numeric columns X for which to build the end year's value less the base year's, `change_X`."""
    placebo: bool = False
    """Build the changes over the span before the base year. Each IV model then reports a placebo."""
    spline_pieces: Annotated[int, Field(gt=0, le=200)] = 10
    """The pieces of the linear spline in log income."""
    keep: Names = ()
    """Further columns to carry into the exported panel: the register's, or any that `columns` can see."""
    columns: Annotated[tuple[tuple[Name, Expression], ...], BeforeValidator(_pairs)] = ()
    """New columns, each a SQL expression on one pair, in order. They see each register column `X`, `X_end` and
    `X_lagK`, the panel's own columns, `marginal_rate`, `marginal_rate_end`, `income_percentile` and
    `income_percentile_lagK`."""
    response_lags: Annotated[NonNegativeInt, Field(le=20)] = 0
    """Build `dlog_ntr_lawK` and its instruments, under the law of 1 to so many years earlier."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = {
            "leave_one_out needs `cell`": self.leave_one_out and not self.cell,
            "min_cell_size needs `cell` or `cell_size_by`": self.min_cell_size and not (self.cell or self.cell_size_by),
            "cell_size_by needs `min_cell_size`": self.cell_size_by and not self.min_cell_size,
            "mid_period needs a span of 2 or more": self.mid_period and self.span < 2,
            "mid_period_controls needs mid_period = true": self.mid_period_controls and not self.mid_period,
            "nonlabor_income needs `income_effects`": self.nonlabor_income and not self.income_effects,
            "a name in `columns` cannot start with __": any(name.startswith("__") for name, _ in self.columns),
        }
        for fault, found in faults.items():
            if found:
                raise ValueError(fault)
        return self

    def named_columns(self) -> list[str]:
        """All the columns that this table names, whether the register has them or the panel makes them."""
        computed = [name for _, expression in self.columns for name in sql.columns_in(expression)]
        return [*self.rule_columns(), *self.keep, *computed]

    def rule_columns(self) -> list[str]:
        """Those that only the register can supply."""
        in_where = sql.columns_in(self.where) if self.where else ()
        return [*in_where, *self.unchanged, *self.cell, *self.cell_size_by, *self.numeric_columns()]

    def numeric_columns(self) -> list[str]:
        """Those that must hold numbers."""
        nonlabor = [self.nonlabor_income] if self.nonlabor_income else []
        return [*self.advancing, *self.mid_period_controls, *nonlabor, *self.amounts, *self.changes]

    @property
    def amounts(self) -> list[str]:
        """The register's columns behind `outcomes` and `components`."""
        return [*(name.removeprefix("-") for name in self.outcomes), *self.components]
