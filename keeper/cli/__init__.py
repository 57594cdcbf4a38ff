"""The `keeper` command. Commands import what is heavy only when they run."""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from keeper import __version__
from keeper.cli.output import warn
from keeper.errors import KeeperError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

for name in (
    "simulate",
    "devnet",
    "run",
    "doctor",
    "status",
    "pause",
    "resume",
    "report",
    "export",
    "calibrate",
    "backtest",
    "model",
    "paper",
):
    if find_spec(f"keeper.cli.{name}"):
        app.command()(getattr(import_module(f"keeper.cli.{name}"), name))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"keeper {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Dispose of an insurance pool's positions at the ergodic optimal rate."""


def main() -> None:
    try:
        app(prog_name="keeper")
    except KeeperError as error:
        warn(str(error), label="error")
        sys.exit(error.exit_code)
