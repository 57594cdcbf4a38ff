"""One market's history from up to three files."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from keeper.errors import BadInput
from keeper.model.history import Books, Floats, Flow, History
from keeper.recordings.books import read_books
from keeper.recordings.flows import read_liquidations, read_trades
from keeper.recordings.formats import read_table
from keeper.recordings.names import folded
from keeper.recordings.symbols import pick_symbol
from keeper.recordings.table import Hints, Table, quoted
from keeper.recordings.times import times, zone_named
from keeper.text import format_duration

Part = TypeVar("Part", Books, Flow)


@dataclass(frozen=True)
class Recording:
    history: History
    warnings: list[str] = field(default_factory=list)
    symbol: str | None = None


def read_recording(
    books: Path | None,
    trades: Path | None,
    liquidations: Path | None,
    hints: Hints = Hints(),  # noqa: B008 (it is frozen)
) -> Recording:
    """A part is None if its file is not given."""
    zone = zone_named(hints.timezone)
    warnings: list[str] = []
    symbols: dict[Path, str] = {}

    def read(
        path: Path | None, build: Callable[[Table, Floats], Part], empty: Part | None
    ) -> Part | None:
        if path is None:
            return None
        table = read_table(path, hints)
        if table.frame.empty:
            if empty is None:
                raise table.error("no rows of data: give a recording that has some")
            warnings.append(f"{path}: no rows")
            return empty
        if symbol := pick_symbol(table, hints.symbol):
            symbols[path] = symbol
        part = build(table, times(table, zone))
        if not len(part.time):
            raise BadInput(f"{'; '.join(table.warnings)}; no row is left: check the columns' names")
        if isinstance(part, Flow) and path == (liquidations or trades):
            part = _adjusted(table, part, hints)
        warnings.extend(table.warnings)
        return part

    # The export of a quiet market has no events, and its other files are still of use.
    quiet = Flow(np.empty(0), np.empty(0), np.empty(0))
    history = History(
        read(books, read_books, None),
        read(trades, read_trades, quiet if books or liquidations else None),
        read(liquidations, read_liquidations, quiet if books else None),
    )
    if hints.symbol is None and len(set(map(folded, symbols.values()))) > 1:
        found = ", ".join(f"{path} holds {quoted(symbol)}" for path, symbol in symbols.items())
        raise BadInput(
            f"{found}: give files of one market. If these are one, say so with "
            f"--symbol {','.join(dict.fromkeys(symbols.values()))}"
        )
    return Recording(history, warnings, next(iter(symbols.values()), hints.symbol))


def _adjusted(table: Table, flow: Flow, hints: Hints) -> Flow:
    if hints.contract_size:
        try:
            coins = float(hints.contract_size)
        except ValueError:
            coins = 0
        if not 0 < coins < np.inf:
            raise BadInput("--contract-size must be a number above zero")
        table.warn(f"sizes are read as contracts of {coins:g} (--contract-size)")
        flow = replace(flow, size=flow.size * coins)
    if hints.flip_sides:
        table.warn("buy and sell are swapped (--flip-sides)")
        flow = replace(flow, size=-flow.size)
    return flow


def aligned(recording: Recording) -> Recording:
    """Start the liquidations with the books, if the two have no time in common."""
    books, takeovers = recording.history.books, recording.history.takeovers
    if books is None or takeovers is None or not len(books.time) or not len(takeovers.time):
        return recording
    if takeovers.time[0] <= books.time[-1] and books.time[0] <= takeovers.time[-1]:
        return recording
    shifted = replace(takeovers, time=takeovers.time - takeovers.time[0] + books.time[0])
    warning = (
        "the liquidations and the books do not overlap, so the liquidations were moved by "
        f"{format_duration(abs(books.time[0] - takeovers.time[0]))} to start with the books. "
        "This cuts the link between liquidations and price moves, and so understates risk"
    )
    history = replace(recording.history, takeovers=shifted)
    return Recording(history, [*recording.warnings, warning], recording.symbol)
