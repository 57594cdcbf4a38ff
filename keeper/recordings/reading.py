"""What one file is taken to mean, worked out before its rows are converted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

from keeper.errors import BadInput
from keeper.model.history import Floats
from keeper.recordings.books import read_levels, size_columns
from keeper.recordings.channels import keep_events
from keeper.recordings.names import plain
from keeper.recordings.origin import Origin, identify
from keeper.recordings.sides import Sides, find_sides
from keeper.recordings.sizes import Sizes, event_sizes, sizes_in
from keeper.recordings.symbols import pick_symbol
from keeper.recordings.table import Hints, Kind, Table, listed, quoted
from keeper.recordings.times import times

_WANTED = {
    "time": "'time'",
    "side": "'side' for the {whose}'s buy or sell",
    "size": "'size' if in coins, 'size_usd' if in money (with a 'price'), or 'contracts'",
    "price": "'price', which turns money into coins",
}


@dataclass(eq=False)
class Reading:
    kind: Kind
    table: Table
    origin: Origin
    symbol: str | None = None
    time: Floats | None = None
    sizes: Sizes | None = None
    sides: Sides | None = None  # of trades and liquidations
    levels: Floats | None = None  # of books


def understand(table: Table, kind: Kind, hints: Hints, zone: tzinfo | None) -> Reading:
    """What stands in the way is left in the table's `problems`, so that all are told at once."""
    if kind != "books":
        keep_events(table, kind)
    symbol, picked = None, False
    with _noted(table):
        symbol, picked = pick_symbol(table, hints.symbol), True
    origin = identify(table, symbol or (None if table.column("symbol") else hints.symbol))
    reading = Reading(kind, table, origin if picked else replace(origin, market=""), symbol)

    clock = table.column("time")
    if clock:
        with _noted(table):
            own = UTC if origin.known and origin.known.utc else None
            reading.time = times(table, clock, own or zone)
    missing = [] if clock else ["time"]
    if kind == "books":
        with _noted(table):
            reading.sizes = sizes_in(table, size_columns(table), reading.origin)
            reading.levels = read_levels(table)
    else:
        missing += _understand_events(reading)
    if missing:
        table.refuse(_other_data(table, kind, missing) or _lacking(table, kind, missing))
    return reading


def _understand_events(reading: Reading) -> list[str]:
    """Returns the roles that no column plays."""
    table, missing = reading.table, []
    with _noted(table):
        reading.sizes = event_sizes(table, reading.origin)
        if reading.sizes is None:
            missing.append("size")
        elif reading.sizes.needs_price and not table.column("price"):
            missing.append("price")
    reading.sides = find_sides(table, reading.kind, reading.origin)
    return missing if reading.sides else [*missing, "side"]


@contextmanager
def _noted(table: Table) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        table.refuse(str(error).removeprefix(f"{table.path}: "))


def _lacking(table: Table, kind: Kind, missing: list[str]) -> str:
    empty = {role: names[0] for role in missing if (names := table.columns(role))}
    empty = {role: name for role, name in empty.items() if table.frame[name].isna().all()}
    faults = [
        f"column {quoted(name)} is empty: fill in each {role}" for role, name in empty.items()
    ]
    if absent := [role for role in _WANTED if role in missing and role not in empty]:
        whose = "forced order" if kind == "liquidations" else "taker"
        faults.append(
            f"{' and '.join(f'no {role} column' for role in absent)} among "
            f"{listed(list(table.frame.columns))}: add each, or rename the one that holds it: "
            + "; ".join(_WANTED[role].format(whose=whose) for role in absent)
            + (". --columns can name them all in order" if table.takes_columns else "")
        )
    return "; ".join(faults)


def _other_data(table: Table, kind: Kind, missing: list[str]) -> str | None:
    """No renaming would make these right."""
    if "side" not in missing:
        return None
    if any(map(table.column, ("bids", "levels"))) or {"a", "b"} <= set(table.frame.columns):
        return f"it holds books, not {kind}: give it to --books"
    names = {name if len(name) == 1 else plain(name) for name in table.frame.columns}
    by_side = all(any(side in name for name in names) for side in ("long", "short"))
    if by_side or any(each <= names for each in ({*"tls"}, {*"ohlc"}, {"open", "high", "close"})):
        return (
            f"its rows are totals for an interval ({listed(list(table.frame.columns))}), from "
            f"which the number and sizes of {kind} cannot be told: give one row for each"
        )
    return None
