"""The command line. Each command imports the engines only when it runs, so that `--help` answers at once."""

import errno
import gc
import os
import re
import sys
import traceback
from typing import Annotated, NoReturn

import typer

from eti_panel import __version__
from eti_panel.cli.init import init
from eti_panel.cli.montecarlo import montecarlo
from eti_panel.cli.run import run
from eti_panel.cli.simulate import simulate
from eti_panel.cli.validate import validate
from eti_panel.errors import EtiError

_WINDOWS_DISK_FULL = (39, 112, 1295)

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (run, init, validate, simulate, montecarlo):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"eti-panel {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Estimate the elasticity of taxable income from yearly tax registers."""


def main() -> None:
    # A user's label must not stop a finished run on a console with a legacy code page.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="eti-panel")
    except EtiError as error:
        _stop(2, f"Error: {error}")
    except Exception as error:
        if os.environ.get("ETI_PANEL_DEBUG"):
            raise
        _stop(1, _describe(error))
    finally:
        # Spares the interpreter a last search through all the libraries' objects as it exits.
        gc.freeze()


def _describe(error: Exception) -> str:
    if _disk_is_full(error):
        return "Error: the disk is full. The inputs and any earlier output are unchanged."
    if isinstance(error, OSError) and error.strerror:
        return f"Error: {error.strerror}: {error.filename or 'while reading or writing a file'}"
    stack = "".join(traceback.format_tb(error.__traceback__))
    return (
        f"{stack}Unexpected {type(error).__name__}. Its message is withheld, since it could quote a person's values; "
        "set ETI_PANEL_DEBUG=1 to see it."
    )


def _disk_is_full(error: Exception) -> bool:
    """By number, since the system's texts are translated."""
    codes = (errno.ENOSPC, errno.EDQUOT)
    if getattr(error, "errno", None) in codes or getattr(error, "winerror", None) in _WINDOWS_DISK_FULL:
        return True
    # Polars writes the number into its message. DuckDB gives only the text, which is this system's own.
    if number := re.search(r"\(os error (\d+)\)", str(error)):
        return int(number[1]) in (_WINDOWS_DISK_FULL if sys.platform == "win32" else codes)
    return any(os.strerror(code) in str(error) for code in codes)


def _stop(status: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)
