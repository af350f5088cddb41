"""`[[describe]]`."""

import warnings

from pydantic import Field

from eti_panel.options.analysis import AnalysisOptions, Need
from eti_panel.options.base import Name, Names

MARGINAL_RATE = "marginal_rate"
REGISTER, PANEL = "register", "panel"

# The key `columns` takes the place of the method, which only `named` calls.
warnings.filterwarnings("ignore", 'Field name "columns" in "DescribeOptions" shadows', UserWarning)


class DescribeOptions(AnalysisOptions):
    """Summary statistics of the register, the panel or the rows of an IV model."""

    kind = "describe"
    kind_label = "Summary statistics"
    computed = (MARGINAL_RATE,)

    columns: Names = Field(min_length=1)  # type: ignore[assignment]
    """The columns to describe, a row each. They hold numbers. `marginal_rate` is the rate at the row's own income."""
    sample: Name | None = None
    """The name of an `[[iv]]`, for the rows that it uses; or `"panel"` or `"register"`. The default is the panel, or
    else the register."""

    def needs(self) -> set[Need]:
        if self.sample not in (None, REGISTER):
            return {"register", "tax", "panel"}
        return {"register"}

    def reads_panel(self, has_panel: bool) -> bool:
        return has_panel and self.sample != REGISTER

    def named(self) -> list[str]:
        return [*self.columns, *AnalysisOptions.columns(self)]
