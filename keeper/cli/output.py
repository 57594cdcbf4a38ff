"""Results go to standard output, everything else to standard error. Text is never markup."""

import json
import math
import sys
from collections.abc import Iterable, Sequence

from keeper.text import format_number, printable

Cell = str | float | None


def print_json(result: object) -> None:
    print(json.dumps(finite(result), indent=2))


def print_table(title: str, rows: Iterable[Sequence[Cell]], header: Sequence[str] = ()) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False)
    for name in header:
        table.add_column(Text(printable(name)), overflow="fold")
    for row in rows:
        cells = (cell if isinstance(cell, str) else format_number(cell) for cell in row)
        table.add_row(*(Text(printable(cell), overflow="fold") for cell in cells))
    console = Console(width=None if sys.stdout.isatty() else 160)
    console.print(Text(printable(title), style="bold"), table, "")


def progress(steps: range, label: str) -> Iterable[int]:
    """Shows a bar while it is iterated, on a terminal only."""
    if not sys.stderr.isatty():
        return steps
    from rich.console import Console
    from rich.progress import track

    return track(steps, label, console=Console(stderr=True), transient=True)


def warn(message: str, label: str = "warning") -> None:
    print(f"{label}: {printable(message)}", file=sys.stderr)


def finite(value: object) -> object:
    """JSON has no infinity or NaN."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
