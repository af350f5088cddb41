"""`[panel]`."""

from typing import Annotated

from pydantic import BeforeValidator, PositiveInt

from eti_panel.engine import sql
from eti_panel.options.base import Expression, Names, Options, one_or_many


class PanelOptions(Options):
    span: PositiveInt = 3
    """The years between a pair's base year and its end year."""
    lags: Annotated[tuple[PositiveInt, ...], BeforeValidator(one_or_many)] = ()
    """The lags K for which to build `z_lagK` and `log_income_lagK`."""
    where: Expression | None = None
    """A SQL condition on the base year."""
    min_income: float | None = None
    """Real base-year income is at least this."""
    unchanged: Names = ()
    """Columns that must be known and equal in the base and the end year."""
    cell: Names = ()
    """The columns that, with the base year, define the cells of `z_cell`."""
    spline_pieces: PositiveInt = 10
    """The pieces of the linear spline in log income."""
    keep: Names = ()
    """Further base-year columns to carry into the exported panel."""

    def columns(self) -> list[str]:
        """The register's columns that this table names."""
        return [*(sql.columns_in(self.where) if self.where else ()), *self.unchanged, *self.cell, *self.keep]
