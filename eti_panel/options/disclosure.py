"""`[disclosure]`."""

from pydantic import PositiveInt

from eti_panel.options.base import Options


class DisclosureOptions(Options):
    min_cell: PositiveInt = 10
    """The distinct persons that must stand behind each released bin, cell, point and estimate."""
