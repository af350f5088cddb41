"""`[register]`, `[[link]]` and `[[aggregate]]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from eti_panel.options.base import Expression, Files, Name, Names, Options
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
    on: Annotated[Names, Field(min_length=1)] | Annotated[dict[Name, Name], Field(min_length=1)]
    """The key columns. Each person-year takes the columns of the one row with its key, or nulls without one. Where the
    names differ, give the register's and the link's, as in `{ spouse_id = "pid", year = "year" }`."""
    prefix: str = ""
    """Put before the names of the columns that the link brings, such as `"spouse_"`."""
    optional: bool = False
    """Many rows are meant to find no match, as singles find no spouse, so a low match rate draws no warning."""

    @property
    def keys(self) -> dict[str, str]:
        """From the register's name of each key to the link's."""
        return self.on if isinstance(self.on, dict) else {name: name for name in self.on}

    @model_validator(mode="after")
    def _distinct_keys(self) -> Self:
        if len({name.lower() for name in self.keys.values()}) < len(self.keys):
            raise ValueError("on names the same column of the link twice")
        return self


class AggregateOptions(Options):
    over: Annotated[Names, Field(min_length=1)]
    """The columns that, with the year, make a group, such as a household's number."""
    sum: dict[Name, Expression] = {}
    """Each new column, and the column or SQL expression to add up over the group. Missing values are passed over."""
    mean: dict[Name, Expression] = {}
    """The same for means, without weights."""
    min: dict[Name, Expression] = {}
    """The same for the least value."""
    max: dict[Name, Expression] = {}
    """The same for the greatest value."""
    count: Name | None = None
    """A new column for the number of the group's members."""

    @model_validator(mode="after")
    def _makes_something(self) -> Self:
        if not self.definitions():
            raise ValueError("give `sum`, `mean`, `min`, `max` or `count`")
        if len({name.lower() for name in self.definitions()}) < len(self.statistics()) + bool(self.count):
            raise ValueError("two new columns have the same name")
        return self

    def statistics(self) -> list[tuple[str, str, str]]:
        """Each new column but the count, with its function and its expression."""
        functions = {"sum": self.sum, "mean": self.mean, "min": self.min, "max": self.max}
        return [(name, function, text) for function, given in functions.items() for name, text in given.items()]

    def definitions(self) -> dict[str, str]:
        """For each new column, an expression that moves with one member's amounts as it does: a sum one for one, and
        the others at no constant rate."""
        moving = {name: text if function == "sum" else f"abs({text}\n)" for name, function, text in self.statistics()}
        return moving | ({self.count: "1"} if self.count else {})
