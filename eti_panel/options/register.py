"""`[register]` and `[[link]]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from eti_panel.options.base import Files, Name, Names
from eti_panel.options.reader import ReaderOptions


class KeyedOptions(ReaderOptions):
    """What the register and a link share."""

    files: Files
    """A path, a folder, a glob or a list. `{year}` in a name gives the file's year."""
    duplicates: Literal["refuse", "first", "last", "sum"] = "refuse"
    """What to do with several rows for one key. `"first"` and `"last"` follow the order of files and lines. `"sum"`
    adds up the register's `income` and the `summed` columns, and refuses rows that disagree on any other."""
    summed: Names = ()
    """Further amounts that `duplicates = "sum"` adds up."""
    wide: dict[Name, Name] = {}
    """For files with one column a year: each new column and the pattern of its yearly columns, such as
    `{ income = "earnings_{year}" }`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, pattern in self.wide.items():
            if pattern.count("{year}") != 1:
                raise ValueError(f"wide.{name} must hold {{year}} once, as in 'earnings_{{year}}'")
        if self.summed and self.duplicates != "sum":
            raise ValueError('summed needs duplicates = "sum"')
        return self


class RegisterOptions(KeyedOptions):
    id: Annotated[Names, Field(min_length=1)]
    """The column, or list of columns, that identifies a person."""
    year: Name = "year"
    """The column with the calendar year. Not needed with `{year}` or `wide`."""
    income: Name
    """Nominal taxable income: a column of the register, of a link or of `[columns]`."""
    weight: Name | None = None
    """A sampling weight, zero or more."""


class LinkOptions(KeyedOptions):
    on: Annotated[Names, Field(min_length=1)]
    """The key columns. Each person-year takes the columns of the one row with its key, or nulls without one."""
