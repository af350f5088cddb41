"""`[report]` and `[[table]]`."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BeforeValidator, Field

from eti_panel.options.base import Name, Names, Options, one_or_many

FigureFormat: TypeAlias = Literal["svg", "png", "pdf"]


class ReportOptions(Options):
    title: str = "Elasticity of taxable income"
    """The heading of the report."""
    note: str = ""
    """Your own words about the study, printed under the heading."""
    figures: Annotated[tuple[FigureFormat, ...], BeforeValidator(one_or_many)] = ("svg", "png")
    """The forms in which to write each figure. SVG is always written, since the report shows it."""


class Layout(Options):
    """How a regression table looks, in a study and in Python."""

    keep: Names = ()
    """The coefficients to show, in this order; the default is all but the income control's. A column of categories
    brings all of them, and `elasticity` is the estimate of any method."""
    labels: dict[str, str] = {}
    """Your words for coefficients, columns, models and the rows of the foot, by the names that they replace."""
    digits: Annotated[int, Field(ge=0, le=10)] = 3
    """The decimals of estimates and standard errors."""
    stars: bool = False
    """Mark p-values under 0.1, 0.05 and 0.01 with one, two and three stars."""
    note: str = ""
    """Your own words, added to the note under the table."""


class TableOptions(Layout):
    name: Name
    """The name of its files in `release/tables/`."""
    models: Annotated[tuple[Name, ...], BeforeValidator(one_or_many), Field(min_length=1)]
    """The names of the analyses, in the order of the columns. One with `by` gives a column for each group."""
    title: str = ""
    """Its caption in the report."""
