"""The whole study file."""

import warnings
from collections import Counter
from functools import reduce
from types import GenericAlias
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import BeforeValidator, Field, create_model, model_validator

from eti_panel.hints import nearest
from eti_panel.methods import KINDS
from eti_panel.methods.dispatch import options_of
from eti_panel.options.analysis import AnalysisOptions
from eti_panel.options.base import Expression, Name, Options, one_or_many
from eti_panel.options.disclosure import DisclosureOptions
from eti_panel.options.export import ExportOptions
from eti_panel.options.panel import PanelOptions
from eti_panel.options.register import AggregateOptions, LinkOptions, RegisterOptions
from eti_panel.options.report import ReportOptions, TableOptions
from eti_panel.options.tax import PricesOptions, TaxOptions
from eti_panel.panel.offered import keeping
from eti_panel.registers.plan import split_at_first_use

_TABLES = {"register": "[register]", "tax": "[[tax]]", "panel": "[panel]"}
_MANY = BeforeValidator(one_or_many)

# The attribute in question is ABCMeta.register, which no model uses.
warnings.filterwarnings("ignore", 'Field name "register" in "Study" shadows', UserWarning)

if TYPE_CHECKING:
    _Analyses = Options
else:
    _FIELDS = {kind: (Annotated[GenericAlias(tuple, (options_of(kind), ...)), _MANY], ()) for kind in KINDS}
    _Analyses = create_model("_Analyses", __base__=Options, **_FIELDS)


class Study(_Analyses):
    """Each kind of analysis is a key too."""

    register: RegisterOptions | None = None
    link: Annotated[tuple[LinkOptions, ...], _MANY] = ()
    aggregate: Annotated[tuple[AggregateOptions, ...], _MANY] = ()
    columns: dict[Name, Expression] = {}
    tax: Annotated[tuple[TaxOptions, ...], _MANY] = ()
    margins: dict[Annotated[str, Field(pattern=r"^[^\W_]\w*$")], Expression] = {}
    prices: PricesOptions | None = None
    panel: PanelOptions | None = None
    export: ExportOptions = ExportOptions.model_construct()
    disclosure: DisclosureOptions = DisclosureOptions.model_construct()
    table: Annotated[tuple[TableOptions, ...], _MANY] = ()
    report: ReportOptions = ReportOptions.model_construct()

    @property
    def analyses(self) -> tuple[AnalysisOptions, ...]:
        return tuple(analysis for kind in KINDS for analysis in getattr(self, kind))

    @property
    def definitions(self) -> dict[str, str]:
        """What each derived column and aggregate is made from, in the order in which they are computed."""
        totals = {name: text for table in self.aggregate for name, text in table.definitions().items()}
        early, late = split_at_first_use(self.columns, set(map(str.lower, totals)))
        return {**early, **totals, **late}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name, count in Counter(analysis.name for analysis in self.analyses).items():
            if count > 1:
                raise ValueError(f"{count} analyses have the name '{name}'; each needs its own")
        for analysis in self.analyses:
            for need in sorted(analysis.needs()):
                if not getattr(self, need):
                    raise ValueError(f"[[{analysis.kind}]] '{analysis.name}' needs a {_TABLES[need]} table")
            analysis.check(self.panel or PanelOptions())
        if (self.panel or self.margins) and not self.tax:
            raise ValueError(f"[{'panel' if self.panel else 'margins'}] needs a [[tax]] table")
        if self.panel:
            panel = reduce(lambda options, analysis: analysis.panel_needed(options), self.analyses, self.panel)
            named = [name for analysis in self.analyses if analysis.reads_panel(True) for name in analysis.named()]
            object.__setattr__(self, "panel", keeping(panel, named, self.margins))
        if not self.register and (self.panel or self.link or self.aggregate or self.columns or not self.analyses):
            raise ValueError("the study needs a [register] table")
        return self

    @model_validator(mode="after")
    def _tables_are_sound(self) -> Self:
        kinds = {analysis.name: analysis.kind for analysis in self.analyses}
        models = [name for name, kind in kinds.items() if kind != "describe"]
        taken = {"estimates", "sample"}
        for name in (*(name for name in kinds if name not in models), *(table.name for table in self.table)):
            if name.casefold() in taken:
                raise ValueError(f"release/tables/ has another table named '{name}'; each needs its own name")
            taken.add(name.casefold())
        for table in self.table:
            for name in (name for name in table.models if name not in models):
                raise ValueError(f"[[table]] '{table.name}': no estimate is named '{name}'.{nearest(name, models)}")
        return self
