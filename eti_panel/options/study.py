"""The whole study file."""

import warnings
from collections import Counter
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from eti_panel.options.base import AnalysisOptions, Expression, Name, Options, one_or_many
from eti_panel.options.budget_set import BudgetSetOptions
from eti_panel.options.bunching import BunchingOptions
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.options.export import ExportOptions
from eti_panel.options.indirect import IndirectOptions
from eti_panel.options.iv import IvOptions
from eti_panel.options.labor_supply import LaborSupplyOptions
from eti_panel.options.panel import PanelOptions
from eti_panel.options.register import LinkOptions, RegisterOptions
from eti_panel.options.tax import PricesOptions, TaxOptions

_TABLES = {"register": "[register]", "tax": "[[tax]]", "panel": "[panel]"}
_MANY = BeforeValidator(one_or_many)

# The attribute in question is ABCMeta.register, which no model uses.
warnings.filterwarnings("ignore", 'Field name "register" in "Study" shadows', UserWarning)


class Study(Options):
    register: RegisterOptions | None = None
    link: Annotated[tuple[LinkOptions, ...], _MANY] = ()
    columns: dict[Name, Expression] = {}
    tax: Annotated[tuple[TaxOptions, ...], _MANY] = ()
    prices: PricesOptions | None = None
    panel: PanelOptions | None = None
    export: ExportOptions = ExportOptions.model_construct()
    iv: Annotated[tuple[IvOptions, ...], _MANY] = ()
    bunching: Annotated[tuple[BunchingOptions, ...], _MANY] = ()
    indirect: Annotated[tuple[IndirectOptions, ...], _MANY] = ()
    budget_set: Annotated[tuple[BudgetSetOptions, ...], _MANY] = ()
    labor_supply: Annotated[tuple[LaborSupplyOptions, ...], _MANY] = ()
    disclosure: DisclosureOptions = DisclosureOptions.model_construct()

    @property
    def analyses(self) -> tuple[AnalysisOptions, ...]:
        return (*self.iv, *self.bunching, *self.indirect, *self.budget_set, *self.labor_supply)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name, count in Counter(analysis.name for analysis in self.analyses).items():
            if count > 1:
                raise ValueError(f"{count} analyses have the name '{name}'; each needs its own")
        for analysis in self.analyses:
            for need in sorted(analysis.needs()):
                if not getattr(self, need):
                    raise ValueError(f"[[{analysis.kind}]] '{analysis.name}' needs a {_TABLES[need]} table")
        for spec in self.iv:
            spec.check(self.panel or PanelOptions())
        if self.panel and not self.tax:
            raise ValueError("[panel] needs a [[tax]] table")
        if not self.register and (self.panel or self.link or self.columns or not self.analyses):
            raise ValueError("the study needs a [register] table")
        return self
