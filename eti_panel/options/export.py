"""`[export]`."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from eti_panel.options.base import Options, one_or_many


class ExportOptions(Options):
    formats: Annotated[tuple[Literal["parquet", "stata", "csv"], ...], BeforeValidator(one_or_many)] = ("parquet",)
    """The forms in which to export the panel. Parquet is always written."""
