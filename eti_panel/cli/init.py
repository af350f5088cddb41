"""`eti-panel init`."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    files: Annotated[list[str], typer.Argument(help="Files or folders: a register or bins, links, schedules, prices.")],
    out: Annotated[Path, typer.Option(help="The study file to write. It must not exist.")] = Path("study.toml"),
) -> None:
    """Look at register files and write a commented study file to start from."""
    from eti_panel.study.init.draft import init_study

    print(f"Wrote {init_study(files, out)}. Check its guesses. Next: eti-panel validate {out}")
