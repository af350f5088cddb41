"""`[disclosure]`."""

from typing import Annotated

from pydantic import Field, PositiveInt

from eti_panel.options.base import Options


class DisclosureOptions(Options):
    min_cell: PositiveInt = 10
    """The distinct persons that must stand behind each released bin, cell, point and estimate. 1 turns this off."""
    dominance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Suppress a mean or total of which one person holds more than this share, such as 0.5. Off by default."""
