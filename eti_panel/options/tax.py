"""`[[tax]]` and `[prices]`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, PositiveFloat, ValidationInfo, model_validator

from eti_panel.options.base import Expression, Files, Name, Names, one_or_many
from eti_panel.options.reader import ReaderOptions, Wide

TAXSIM = "taxsim"


@dataclass(frozen=True)
class FunctionName:
    """`module:function`, looked for beside the study file first."""

    module: str
    function: str
    base: Path


def _calculator(given: Any, info: ValidationInfo) -> Any:
    if callable(given) or isinstance(given, FunctionName) or given == TAXSIM:
        return given
    module, _, function = str(given).partition(":")
    if not function.isidentifier() or not all(part.isidentifier() for part in module.split(".")):
        raise ValueError(f'should be "taxsim" or "module:function" (found {given!r})')
    return FunctionName(module, function, (info.context or {}).get("base") or Path.cwd())


class ParametersOptions(ReaderOptions):
    files: Files
    """A table with `year`, the `on` columns, and a column for each parameter."""
    on: Names = ()
    """The register's columns that, with the year of the law being applied, select a person's row."""


class TaxOptions(ReaderOptions):
    schedule: Files | None = None
    """A table with `year`, the `by` columns, `lower`, `rate` and, for a ceiling or a notch, `upper` or `lump_sum`.
    Without `lower` it is a flat rate. With `rate_end` the rate rises linearly to that at the next `lower`, and
    `name` names a bracket."""
    wide: Wide = {}
    """For a schedule with years across its columns: each of its columns and the pattern of the yearly ones, such as
    `{ rate = "{year}" }`."""
    calculator: Annotated[Literal["taxsim"] | FunctionName | Callable[..., Any], PlainValidator(_calculator)] | None = (
        None
    )
    """In place of `schedule`: `"taxsim"`, or `"module:function"` for a Python function from a frame to tax due."""
    by: Names = ()
    """The columns that select a person's schedule, or the traits that a Python calculator reads."""
    money: Names = ()
    """The amounts, beside the register's income, that a base or a Python calculator reads. Synthetic incomes scale
    them."""
    base: Expression | None = None
    """For a schedule: what it taxes, in SQL. The default is the register's income."""
    divisor: Expression | None = None
    """For a schedule with income splitting, in SQL: the tax is this many times the tax on the base divided by it."""
    parameters: ParametersOptions | None = None
    """Numbers of the law that a base or a Python calculator reads as columns, such as municipal rates."""
    version: Name | None = None
    """For a Python calculator: your word that its law is unchanged while this text is, so the panel may be cached."""
    inputs: dict[Name, Name] = {}
    """For `taxsim`: each TAXSIM input and the column that holds it, such as `{ pwages = "income" }`."""
    state_codes: Literal["taxsim", "fips"] | None = None
    """For `taxsim`: how the `state` input is coded. Required with it."""
    taxes: Annotated[
        tuple[Literal["federal", "state", "payroll"], ...], BeforeValidator(one_or_many), Field(min_length=1)
    ] = ("federal", "state")
    """For `taxsim`: the taxes to add up. `"payroll"` is the taxpayer's own share."""
    margin: Name | None = None
    """For a calculator or a base: the money column that receives the extra income when the marginal rate is taken.
    The register's income rises by the same step, so the column should be a part of it. The default is that income;
    for `taxsim`, the column of `pwages` when the income is not an input."""
    step: PositiveFloat | None = None
    """Take the marginal rate over this much extra income. The default is 0.01 for a calculator, and the bracket's own
    rate for a schedule."""
    relative_step: Annotated[float, Field(gt=0, le=1)] | None = None
    """Take the marginal rate over this share of income, such as Thoresen and Vattø's 0.05."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.schedule is None) == (self.calculator is None):
            raise ValueError("give either `schedule` or `calculator`")
        if self.step and self.relative_step:
            raise ValueError("give either `step` or `relative_step`")
        of_taxsim = {"inputs", "state_codes", "taxes"}
        of_tables = {"base", "divisor", "wide", *ReaderOptions.model_fields}
        if self.schedule and (self.base or self.divisor):
            kind, foreign = "a schedule", {*of_taxsim, "version"}
        elif self.schedule:
            kind, foreign = "a schedule without a `base`", {*of_taxsim, "version", "money", "margin", "parameters"}
        elif self.calculator == TAXSIM:
            kind, foreign = "taxsim, which takes `inputs`", {*of_tables, "by", "money", "parameters", "version"}
        else:
            kind, foreign = "a Python calculator", of_taxsim | of_tables
        if given := sorted(foreign & self.model_fields_set):
            raise ValueError(f"`{given[0]}` does not apply to {kind}")
        return self


class PricesOptions(ReaderOptions):
    index: Literal["median"] | Files
    """A table with `year` and `index`, or `"median"` for the register's median income in each year."""
    wide: Wide = {}
    """For an index with years across its columns: their pattern, such as `{ index = "{year}" }`."""
    base_year: int | None = None
    """The year whose prices real income is in. The default is the register's last year that the index has."""
