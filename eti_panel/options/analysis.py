"""What every kind of analysis shares."""

from typing import ClassVar, Literal, TypeAlias

from eti_panel.engine import sql
from eti_panel.options.base import Expression, Name, Names, Options
from eti_panel.options.panel import PanelOptions

Need: TypeAlias = Literal["register", "tax", "panel"]


class AnalysisOptions(Options):
    """The keys of every analysis."""

    kind: ClassVar[str]
    """The table's name in the study file, and its folder in `methods/`."""
    kind_label: ClassVar[str]
    """The kind in words, for tables and figures."""
    headlines: ClassVar[tuple[str, ...]] = ()
    """The fields that the kind's own table of estimates shows."""
    computed: ClassVar[tuple[str, ...]] = ()
    """Columns that the kind computes itself where the register has none of the name."""

    name: Name
    """Labels the estimate in the results. Unique within the study."""
    title: str = ""
    """A heading for this analysis in the report."""
    note: str = ""
    """Your own words about this analysis, printed under its heading in the report."""
    where: Expression | None = None
    """A SQL condition that selects the rows of this analysis."""
    by: Names = ()
    """Columns that split the sample. Each group gets its own estimate."""

    def needs(self) -> set[Need]:
        """The other tables that the study must hold."""
        return {"register"}

    def reads_panel(self, has_panel: bool) -> bool:
        """Whether its columns are the panel's, and not the register's."""
        return "panel" in self.needs()

    def panel_needed(self, panel: PanelOptions) -> PanelOptions:
        """The options of `[panel]`, with what this analysis asks of the panel by its own keys."""
        return panel

    def check(self, panel: PanelOptions) -> None:
        """Refuse an analysis that needs a column which `[panel]` does not build."""

    def columns(self) -> list[str]:
        """The columns that this analysis names. A study reads no others from its files."""
        return [*self.by, *(sql.columns_in(self.where) if self.where else ())]

    def named(self) -> list[str]:
        """`columns`, for a caller that may hold a table with a key of that name."""
        return self.columns()

    def numeric_columns(self) -> list[str]:
        """Those of `columns` that must hold numbers."""
        return []
