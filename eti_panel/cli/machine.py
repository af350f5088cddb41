"""The flags that say where the work runs."""

from typing import Annotated

import typer

Threads = Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use. The default is all.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers share this file system.")
]
