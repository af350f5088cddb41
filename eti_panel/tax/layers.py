"""Turn one `[[tax]]` table into a layer."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from eti_panel.engine.partitions import YEAR
from eti_panel.errors import StudyError
from eti_panel.estimators.arrays import Floats
from eti_panel.hints import quoted
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.differences import CENT, Step
from eti_panel.tax.python_function import ROW, PythonFunction
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.taxsim import Taxsim


def read_layer(options: TaxOptions, income: str) -> Schedule | Calculator:
    step = Step(options.step or CENT, options.relative_step)
    if options.schedule is not None:
        schedule = Schedule.read(options.schedule, options, options.by)
        return replace(schedule, step=step) if options.step or options.relative_step else schedule
    compute: Callable[[pl.DataFrame], Floats]
    if options.calculator is None or isinstance(options.calculator, str):
        label, compute = "taxsim", (taxsim := Taxsim.of(options))
        by, money = tuple(taxsim.traits.values()), tuple(taxsim.amounts.values())
        margin = options.margin or (income if income in money else taxsim.amounts.get("pwages", income))
    else:
        compute = function = PythonFunction(options.calculator)
        function.load()
        label, by, money, margin = function.label, options.by, (income, *options.money), options.margin or income
        if ROW in (*by, *money):
            raise StudyError(f"{label} gets its key in the column '{ROW}'. Rename the register's column.")
    if margin not in money:
        raise StudyError(f"[[tax]]: set `margin` to the amount that extra income adds to, one of {quoted(money)}.")
    money = tuple(dict.fromkeys([income, *money]))
    if both := [name for name in by if name in money]:
        raise StudyError(f"[[tax]]: {quoted(both)} cannot be both a trait and an amount.")
    return Calculator(label, compute, tuple(name for name in dict.fromkeys(by) if name != YEAR), money, margin, step)
