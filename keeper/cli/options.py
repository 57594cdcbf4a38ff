"""Flags that several commands share."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from keeper.text import parse_duration

AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
EnvFile = Annotated[
    Path | None,
    typer.Option(help="Settings file; .env if it exists. The environment wins over it."),
]
ReportFile = Annotated[Path | None, typer.Option(help="Write a self-contained HTML report.")]


def duration(help: str) -> Any:
    """A positive duration flag. Give its default in seconds."""

    def parse(text: str | float) -> float:
        try:
            seconds = parse_duration(str(text))
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None
        if not seconds:
            raise typer.BadParameter("it must be longer than zero")
        return seconds

    return typer.Option(parser=parse, metavar="DURATION", help=help)


def number(help: str, *names: str, zero: bool = False) -> Any:
    """A finite, positive flag; `zero` allows 0 too."""

    def check(value: float | None) -> float | None:
        if value is not None and not (math.isfinite(value) and (value >= 0 if zero else value > 0)):
            raise typer.BadParameter(f"it must be a number {'from' if zero else 'above'} zero")
        return value

    return typer.Option(*names, callback=check, help=help)
