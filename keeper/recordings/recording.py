"""One market's history from up to three files."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from keeper.errors import BadInput
from keeper.model.history import Books, Flow, History
from keeper.recordings.books import read_books
from keeper.recordings.flags import apply_contract_sizes, apply_flip, parse_contract_sizes
from keeper.recordings.flows import read_liquidations, read_trades
from keeper.recordings.formats import read_table
from keeper.recordings.names import folded
from keeper.recordings.reading import Reading, understand
from keeper.recordings.summary import describe, price_warnings
from keeper.recordings.table import Hints, Kind, quoted
from keeper.recordings.times import zone_named
from keeper.text import format_duration


@dataclass(frozen=True)
class Recording:
    history: History
    warnings: list[str] = field(default_factory=list)
    symbol: str | None = None
    summaries: list[str] = field(default_factory=list)  # what was read from each file, and how
    spliced: bool = False  # whether the liquidations were moved to meet the books


def read_recording(
    books: Path | None,
    trades: Path | None,
    liquidations: Path | None,
    hints: Hints = Hints(),  # noqa: B008 (it is frozen)
) -> Recording:
    """A part is None if its file is not given."""
    paths: dict[Kind, Path | None] = {
        "books": books,
        "trades": trades,
        "liquidations": liquidations,
    }
    given = {kind: path for kind, path in paths.items() if path}
    readings = _understood(given, hints)
    symbol = next((each.symbol for each in readings.values() if each.symbol), hints.symbol)

    warnings, summaries = [], []
    parts: dict[Kind, Books | Flow] = {}
    for kind, path in given.items():
        if reading := readings.pop(kind, None):
            parts[kind] = _converted(reading)
            warnings += reading.table.warnings
            summaries.append(describe(reading, parts[kind]))
        else:
            parts[kind] = Flow(np.empty(0), np.empty(0), np.empty(0))
            warnings.append(f"{path}: no rows")
    history = History(*map(parts.get, paths))  # type: ignore[arg-type]
    return Recording(history, warnings, symbol, summaries)


def _understood(given: dict[Kind, Path], hints: Hints) -> dict[Kind, Reading]:
    """The files that have rows. One refusal names all that is wrong with any of them."""
    zone, contract_sizes = zone_named(hints.timezone), parse_contract_sizes(hints.contract_size)
    problems = [
        f"--contract-size names the {kind}, but there is no --{kind}"
        for kind in contract_sizes
        if kind and kind not in given
    ]
    readings: dict[Kind, Reading] = {}
    for kind, path in given.items():
        try:
            table = read_table(path, kind, hints)
            if not table.frame.empty:
                readings[kind] = understand(table, kind, hints, zone)
            # The export of a quiet market has no events, and its other files are still of use.
            elif kind == "books" or not given.keys() & {"books", "liquidations"} - {kind}:
                raise table.error("no rows of data: give a recording that has some")
        except BadInput as error:
            problems.append(str(error))

    ranked = list(readings.values())[::-1]
    apply_contract_sizes(ranked, contract_sizes, several_files=len(given) > 1)
    apply_flip(ranked, hints.flip_sides)
    for table in (each.table for each in readings.values() if each.table.problems):
        problems.append(str(table.error(". Also, ".join(table.problems))))
    symbols = {each.table.path: each.symbol for each in readings.values() if each.symbol}
    if hints.symbol is None and len(set(map(folded, symbols.values()))) > 1:
        found = ", ".join(f"{path} holds {quoted(symbol)}" for path, symbol in symbols.items())
        problems.append(
            f"{found}: give files of one market. If these are one, say so with "
            f"--symbol {','.join(dict.fromkeys(symbols.values()))}"
        )
    if problems:
        raise BadInput(". Also, ".join(problems))
    return readings


def _converted(reading: Reading) -> Books | Flow:
    table, time, sizes = reading.table, reading.time, reading.sizes
    assert time is not None and sizes
    part: Books | Flow
    if reading.levels is not None:
        part = read_books(table, time, sizes, reading.levels)
    else:
        assert reading.sides
        read = read_trades if reading.kind == "trades" else read_liquidations
        part = read(table, time, sizes, reading.sides)
    if not len(part.time):
        raise BadInput(f"{'; '.join(table.warnings)}; no row is left")
    return part


def compared(recording: Recording) -> Recording:
    """With a warning wherever the prices cannot be one market's."""
    return replace(recording, warnings=[*recording.warnings, *price_warnings(recording.history)])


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
    return replace(
        recording, history=history, warnings=[*recording.warnings, warning], spliced=True
    )
