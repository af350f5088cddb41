"""The templates of the report and of a notebook's tables."""

import base64
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from eti_panel.report.formats import Grid

if TYPE_CHECKING:
    import jinja2


@cache
def environment() -> "jinja2.Environment":
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("eti_panel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(base64=lambda data: base64.b64encode(data).decode())
    return templates


def notebook(tables: Sequence[tuple[str, Grid]], warnings: Sequence[tuple[str, str]] = ()) -> str:
    return environment().get_template("notebook.html").render(tables=tables, warnings=warnings)
