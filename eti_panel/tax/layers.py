"""Turn one `[[tax]]` table into a layer."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import polars as pl

from eti_panel.engine import sql
from eti_panel.engine.partitions import YEAR, find
from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Floats
from eti_panel.hints import quoted
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.base import Base
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.differences import CENT, Step
from eti_panel.tax.parameters import Parameters, parameter_names
from eti_panel.tax.python_function import ROW, PythonFunction
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.taxsim import Taxsim


def register_columns(options: TaxOptions) -> list[str]:
    """The register's columns that a layer reads."""
    formulas = [name for text in (options.base, options.divisor) if text for name in sql.columns_in(text)]
    ours = [YEAR, *(parameter_names(options.parameters) if options.parameters else ())]
    named = [
        *options.by,
        *options.money,
        *options.inputs.values(),
        *(options.parameters.on if options.parameters else ()),
    ]
    if clash := [name for name in named if find(name, ours[1:])]:
        raise StudyError(f"[[tax]]: {quoted(clash)} comes from `parameters`, so take it out of `by` and `money`.")
    return [name for name in dict.fromkeys([*named, *formulas]) if not find(name, ours)]


def read_layer(options: TaxOptions, income: str, amounts: Collection[str] = ()) -> Schedule | Calculator:
    """`amounts` are the columns, in lower case, that some layer or margin of the tax calls money."""
    if options.schedule is None:
        return _calculator(options, income)
    step = Step(options.step or CENT, options.relative_step) if options.step or options.relative_step else None
    base = _base(options, income, amounts) if options.base or options.divisor else None
    return replace(Schedule.read(options), step=step, base=base, income=income)


def _base(options: TaxOptions, income: str, amounts: Collection[str]) -> Base:
    read = [name for name in _distinct(register_columns(options)) if name.lower() != income.lower()]
    money = (income, *(name for name in read if name.lower() in amounts or find(name, options.money)))
    return Base(
        options.base or sql.identifier(income),
        options.divisor,
        tuple(name for name in read if name not in money),
        money,
        _margin(options.margin or income, money),
        Parameters.read(options.parameters) if options.parameters else None,
    )


def _calculator(options: TaxOptions, income: str) -> Calculator:
    compute: Callable[[pl.DataFrame], Floats]
    blanks: dict[str, pl.Expr] = {}
    if options.calculator is None or isinstance(options.calculator, str):
        label, compute = "taxsim", (taxsim := Taxsim.of(options))
        by, money, blanks = tuple(taxsim.traits.values()), tuple(taxsim.amounts.values()), taxsim.may_be_blank()
        margin = options.margin or (income if income in money else taxsim.amounts.get("pwages", income))
    else:
        compute = function = PythonFunction(options.calculator)
        function.load()
        label, by, money, margin = function.label, options.by, (income, *options.money), options.margin or income
        if ROW in (*by, *money):
            raise StudyError(f"{label} gets its key in the column '{ROW}'. Rename the register's column.")
        if options.parameters:
            by = (*by, *(name for name in register_columns(options) if not find(name, (*by, *money))))
            compute = _WithParameters(function, Parameters.read(options.parameters))
    margin, money = _margin(margin, money), tuple(dict.fromkeys([income, *money]))
    if both := [name for name in by if name in money]:
        raise StudyError(f"[[tax]]: {quoted(both)} cannot be both a trait and an amount.")
    by = tuple(name for name in dict.fromkeys(by) if name != YEAR)
    return Calculator(label, compute, by, money, margin, Step(options.step or CENT, options.relative_step), blanks)


@dataclass(frozen=True)
class _WithParameters:
    function: PythonFunction
    parameters: Parameters

    def __call__(self, returns: pl.DataFrame) -> Floats:
        return self.function(self.parameters.beside(returns))


def _margin(margin: str, money: Sequence[str]) -> str:
    if (found := find(margin, money)) is None:
        raise StudyError(f"[[tax]]: set `margin` to the amount that extra income adds to, one of {quoted(money)}.")
    return found


def _distinct(names: Sequence[str]) -> list[str]:
    return list({name.lower(): name for name in names}.values())
