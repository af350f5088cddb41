"""`[[tax]]` and `[prices]`."""

from typing import Literal

from eti_panel.options.base import Files, Names
from eti_panel.options.reader import ReaderOptions


class TaxOptions(ReaderOptions):
    schedule: Files
    """A table with `year`, the `by` columns, `lower`, `rate` and, for a notch, `lump_sum`."""
    by: Names = ()
    """The columns that select a person's schedule."""


class PricesOptions(ReaderOptions):
    index: Literal["median"] | Files
    """A table with `year` and `index`, or `"median"` for the register's median income in each year."""
    base_year: int | None = None
    """The year whose prices real income is in. The default is the register's last year."""
