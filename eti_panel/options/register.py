"""`[register]` and `[[link]]`."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from eti_panel.options.base import Files, Name, Names
from eti_panel.options.reader import ReaderOptions

Duplicates: TypeAlias = Literal["refuse", "first", "last", "sum"]


class RegisterOptions(ReaderOptions):
    files: Files
    """A path, a glob or a list. `{year}` in a name gives the file's year."""
    id: Annotated[Names, Field(min_length=1)]
    """The column, or list of columns, that identifies a person."""
    year: Name = "year"
    """The column with the calendar year. Not needed with `{year}` or `wide`."""
    income: Name
    """Nominal taxable income: a column of the register, of a link or of `[columns]`."""
    weight: Name | None = None
    """A sampling weight, zero or more."""
    duplicates: Duplicates = "refuse"
    """What to do with several rows for one person and year. `"first"` and `"last"` follow the order of files and
    lines. `"sum"` adds up `income` and the `summed` columns, and refuses rows that disagree on any other."""
    summed: Names = ()
    """Further amounts that `duplicates = "sum"` adds up."""
    wide: dict[Name, Name] = {}
    """For files with one row a person: each new column and the pattern of its yearly columns, such as
    `{ income = "earnings_{year}" }`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, pattern in self.wide.items():
            if pattern.count("{year}") != 1:
                raise ValueError(f"wide.{name} must hold {{year}} once, as in 'earnings_{{year}}'")
        if self.summed and self.duplicates != "sum":
            raise ValueError('summed needs duplicates = "sum"')
        return self


class LinkOptions(ReaderOptions):
    files: Files
    """A path, a glob or a list. `{year}` in a name gives the file's year."""
    on: Annotated[Names, Field(min_length=1)]
    """The key columns. Each person-year takes the columns of the one row with its key, or nulls without one."""
    duplicates: Duplicates = "refuse"
    """What to do with several rows for one key, as in `[register]`."""
    summed: Names = ()
    """The amounts that `duplicates = "sum"` adds up."""
