"""The tax system: layers that add up."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import polars as pl

from eti_panel.engine.plans import checked
from eti_panel.errors import DataError, StudyError
from eti_panel.estimators.brackets import Brackets
from eti_panel.hints import quoted
from eti_panel.options.tax import TaxOptions
from eti_panel.tax.base import Base
from eti_panel.tax.calculator import Calculator
from eti_panel.tax.filing import DUE, LAW_YEAR, TAXED, Direction, Filing, margin_column
from eti_panel.tax.layers import read_layer
from eti_panel.tax.margins import amount_of, direction_of, is_amount, sources_of
from eti_panel.tax.schedule import Schedule
from eti_panel.tax.taxpayers import FULL, Taxpayers, confiscatory


@dataclass(frozen=True)
class Tax:
    layers: tuple[Schedule | Calculator, ...]
    margins: Mapping[str, Direction] = field(default_factory=dict)
    derived: Mapping[str, str] = field(default_factory=dict)
    """The `[columns]` that it was read with, which hold for a reform of it too."""

    @classmethod
    def read(
        cls,
        options: Sequence[TaxOptions],
        income: str,
        margins: Mapping[str, str] | None = None,
        derived: Mapping[str, str] | None = None,
    ) -> "Tax":
        """`income` names the register's taxed income. `margins` and `derived` are `[margins]` and `[columns]`."""
        margins, derived = margins or {}, derived or {}
        on_margins = [amount_of(margin, expression)[0] for margin, expression in margins.items()]
        amounts = [*(name for layer in options for name in layer.money), *on_margins]
        tax = cls(tuple(read_layer(layer, income, set(map(str.lower, amounts))) for layer in options))
        tax._require_income_in_bases(income, derived)
        tax._refuse_frozen_amounts(income, derived)
        taxed = {name.lower() for name in (income, *tax.money)}
        directions = {name: direction_of(name, text, derived, taxed) for name, text in margins.items()}
        for layer in (layer for layer in tax.layers if isinstance(layer, Calculator)):
            if still := [name for name in layer.by if name.lower() in map(str.lower, on_margins)]:
                raise StudyError(
                    f"[margins] names {quoted(still)}, but {layer.label} reads it as a trait, and would be left out of "
                    "its rate. Move it from `by` to `money`."
                )
        return cls(tax.layers, directions, derived)

    @property
    def formulas(self) -> Iterator[Base | Calculator]:
        """What works on whole tax returns: the calculators, and the schedules' bases."""
        return filter(None, (layer.base if isinstance(layer, Schedule) else layer for layer in self.layers))

    @property
    def by(self) -> tuple[str, ...]:
        """The traits that a person's tax depends on."""
        return tuple(dict.fromkeys(name for reader in (*self.layers, *self.formulas) for name in reader.by))

    @property
    def money(self) -> tuple[str, ...]:
        """The amounts that calculators and bases read, the register's income first. Empty without either."""
        return tuple(dict.fromkeys(name for formula in self.formulas for name in formula.money))

    @property
    def columns(self) -> tuple[str, ...]:
        """What a frame needs for `on`."""
        return (*self.by, *self.money)

    @property
    def required(self) -> tuple[str, ...]:
        """Those of `columns` that must have a value. A base decides for itself, as with `coalesce(spouse, 0)`."""
        needed: set[str] = set()
        for layer in self.layers:
            if isinstance(layer, Calculator):
                needed |= {*layer.by, *layer.money} - set(layer.blanks)
            else:
                needed |= {*layer.by, *(layer.base.parameters.on if layer.base and layer.base.parameters else ())}
        return tuple(name for name in self.columns if name in needed)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(text for layer in self.layers if isinstance(layer, Schedule) for text in layer.warnings)

    @property
    def has_brackets(self) -> bool:
        """Whether the year and the `by` columns decide a person's brackets. If not, they must be traced."""
        return all(isinstance(layer, Schedule) and layer.is_plain for layer in self.layers)

    @property
    def calculated(self) -> bool:
        return any(isinstance(layer, Calculator) for layer in self.layers)

    @property
    def differenced(self) -> bool:
        """Whether some marginal rate is a finite difference, and so missing across a notch or at 100%."""
        return any(layer.step is not None for layer in self.layers)

    def brackets(self, year: int, group: Mapping[str, Any]) -> Brackets:
        """The summed schedule of one year, for one value of each `by` column."""
        if not self.has_brackets:
            raise StudyError("This needs brackets that are the same for everyone in a group: use a plain `schedule`.")
        schedules = (layer.brackets(year, group) for layer in self.layers if isinstance(layer, Schedule))
        brackets: Brackets = reduce(operator.add, schedules)
        if np.any(brackets.rate >= FULL):
            raise confiscatory(year)
        return brackets

    def assess(self, rows: pl.LazyFrame, year: pl.Expr, income: pl.Expr, filing: Filing) -> pl.LazyFrame:
        """With what the filing asks for: `MARGINAL`, `DUE` and each `margin_column`. All null without an income."""
        rates = list(filing.directions("", ""))
        rows = rows.with_columns(year.alias(LAW_YEAR), income.alias(TAXED))
        rows = rows.with_columns((pl.col(TAXED) * 0.0).alias(total) for total in [*rates, *[DUE] * filing.due])
        for number, layer in enumerate(self.layers):
            rows = layer.assess(rows, filing, f"__layer {number}")
        if self.differenced:
            return rows.with_columns(pl.when(pl.col(rate) < FULL).then(rate) for rate in rates)
        return rows if self._is_moderate and not filing.margins else checked(rows, partial(self._refuse_full, rates))

    def on(self, frame: pl.DataFrame, scale: bool = True) -> Taxpayers:
        """For arrays outside a plan. `scale` is that of `Filing`."""
        return Taxpayers(self, frame, scale)

    @cached_property
    def _is_moderate(self) -> bool:
        """Whether even the highest rates of all layers add up to under 100%."""
        schedules = [layer for layer in self.layers if isinstance(layer, Schedule)]
        highest = (max(0, *(brackets.rate.max() for brackets in layer.listed)) for layer in schedules)
        return self.has_brackets and sum(highest) < FULL

    def _refuse_full(self, rates: Sequence[str], frame: pl.DataFrame) -> None:
        for rate in rates:
            if (full := frame.get_column(rate) >= FULL).any():
                margin = next((name for name in self.margins if margin_column(name) == rate), None)
                raise confiscatory(frame.get_column(LAW_YEAR).filter(full).min(), self.layers, margin)

    def _require_income_in_bases(self, income: str, derived: Mapping[str, str]) -> None:
        """A base that reads only the parts of the income would drop out of the marginal rate without a word."""
        bases = [formula for formula in self.formulas if isinstance(formula, Base)]
        blind = [base for base in bases if not base.reads({income.lower(): 1, base.margin.lower(): 1})]
        parts = dict.fromkeys(sources_of(income, derived), 1.0)
        receiving = {formula.margin.lower(): 1.0 for formula in self.formulas}
        for base in blind:
            # Once another layer says which part gets the extra income, a base on the other parts is meant.
            if len(blind) == len(self.layers) or base.reads(receiving if parts.keys() & receiving else parts):
                raise DataError(
                    f"{base.label} does not read the register's income '{income}', so the marginal rate would leave "
                    f"it out. List its amounts in `money`, and set `margin` to the one that extra income adds to"
                    + (f", one of {quoted(base.money[1:])}." if base.money[1:] else ".")
                )

    def _refuse_frozen_amounts(self, income: str, derived: Mapping[str, str]) -> None:
        """A column that is made from the income was computed once, and would not follow it to the next unit."""
        for base in (formula for formula in self.formulas if isinstance(formula, Base)):
            for name, definition in derived.items():
                moving = {income.lower(), base.margin.lower()}
                made = name.lower() not in moving and moving & sources_of(name, derived)
                if made and base.reads({name.lower(): 1}) and is_amount(definition):
                    raise StudyError(
                        f"{base.label} reads '{name}', which is made from the income and would not rise with it. Write "
                        f"its formula in `base`; or, if it rises one for one, list it in `money` and set "
                        f'margin = "{name}".'
                    )
