"""The command line. Each command imports the engines only when it runs, so that `--help` answers at once."""

import sys

import typer

from eti_panel.cli.run import run
from eti_panel.errors import EtiError

app = typer.Typer(
    help="Estimate the elasticity of taxable income from yearly tax registers.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    # Typer's tracebacks can print local variables, and so people's rows.
    pretty_exceptions_enable=False,
)
app.command()(run)


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    try:
        app()
    except EtiError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
