"""Signs that a calculator or a base is given something else than its author thinks."""

from collections.abc import Iterator
from functools import partial
from math import sqrt

import numpy as np
import polars as pl

from eti_panel.engine.partitions import PERSON, Partition, find, resolve
from eti_panel.engine.plans import collect
from eti_panel.engine.workers import Workers
from eti_panel.estimators.arrays import Ints
from eti_panel.registers.register import Register
from eti_panel.tax.base import Base
from eti_panel.tax.blanks import swallowing
from eti_panel.tax.system import Tax

_ENOUGH = 50


def tax_doubts(tax: Tax, register: Register, workers: Workers) -> Iterator[str]:
    for formula in tax.formulas:
        for name in (name for name in (*formula.by, *formula.money[1:]) if find(name, register.dated_by_group)):
            yield (
                f"{formula.label} reads '{name}', which a link supplies by year and group. The instruments keep it at "
                "its base-year value, so its changes are lost to them. If it is part of the law, give its table as "
                "`parameters`."
            )
    for base in (formula for formula in tax.formulas if isinstance(formula, Base)):
        risky = [name for name in (*base.by, *base.money[1:]) if name.lower() in swallowing(base.expression)]
        for name in (name for name in risky if not find(name, tax.required)):
            if workers.total(partial(_earners_without, register.income, name), register.parts):
                yield (
                    f"{base.label} meets missing values in '{name}'. greatest() and least() then pass over that whole "
                    f"argument, with the other amounts in it. If missing means none, write coalesce({name}, 0)."
                )
    margins = {formula.margin: formula.label for formula in tax.formulas if formula.margin != formula.money[0]}
    for margin, label in margins.items():
        task = partial(_changes_followed, register.income, resolve(margin, register.columns))
        changes, followed = workers.total(task, register.parts)
        # Other incomes move too, but as often up as down. So income follows a part of itself in over half the cases.
        if changes >= _ENOUGH and followed / changes < 0.5 - max(1.5 / sqrt(changes), 0.1):
            yield (
                f"{label} takes its marginal rate on '{margin}', and adds the same step to '{register.income}'. But "
                f"'{register.income}' seldom follows when '{margin}' changes, so it is no part of it. For the rate on "
                "that amount alone, name it in [margins] and not in `margin`."
            )


def _earners_without(income: str, column: str, part: Partition) -> int:
    return part.read([income, column]).filter(pl.col(income) > 0).get_column(column).null_count()


def _changes_followed(income: str, margin: str, part: Partition) -> Ints:
    """How often the amount changes from one row of a person to the next, and how often income follows half way."""
    change = pl.when(pl.col(PERSON) == pl.col(PERSON).shift()).then(pl.col(margin).cast(pl.Float64).diff())
    ratio = (pl.col(income).diff() / change).filter(change != 0).drop_nulls()
    return np.array(collect(part.lazy().select(changes=ratio.len(), followed=(ratio > 0.5).sum())).row(0), np.int64)
