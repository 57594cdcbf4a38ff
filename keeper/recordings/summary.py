"""Saying what was read, and whether the prices can be one market's."""

from datetime import UTC, datetime, timedelta
from itertools import combinations

import numpy as np

from keeper.model.history import Books, Floats, Flow, History
from keeper.recordings.reading import Reading
from keeper.recordings.table import quoted
from keeper.text import format_duration, format_number

# A forced order's price may lie a few percent from the mid, and another month's much further.
_APART_AT_ONE_TIME, _APART_AT_TWO_TIMES = 1.2, 1.5
_LEAP = 1.5


def describe(reading: Reading, part: Books | Flow) -> str:
    table, sizes, sides = reading.table, reading.sizes, reading.sides
    assert sizes
    columns = {"time": table.column("time")}
    if sides:
        columns |= {"side": sides.column, "size": sizes.column, "price": table.column("price")}
        what: str = reading.kind
    else:
        assert isinstance(part, Books)
        columns |= {"levels from": sizes.column}
        what = f"books to level {part.levels.shape[2]}"
    first, last = part.time[0], part.time[-1]
    return "; ".join(
        [
            f"{table.path}: {len(part.time):,} rows of {what}"
            + (f" for {quoted(reading.symbol)}" if reading.symbol else "")
            + f", {_moment(first)} to {_moment(last)} UTC ({format_duration(last - first)})",
            ", ".join(f"{role} {quoted(name)}" for role, name in columns.items() if name),
            *map(str, filter(None, (sizes, sides))),
        ]
    )


def price_warnings(history: History) -> list[str]:
    parts = {"books": history.books, "trades": history.trades, "liquidations": history.takeovers}
    series = {kind: _prices(part) for kind, part in parts.items() if part}
    series = {kind: each for kind, each in series.items() if len(each[0])}
    warnings = []
    for kind, (_, price) in series.items():
        leaps = int((np.abs(np.diff(np.log(price))) > np.log(_LEAP)).sum())
        if leaps > max(2, len(price) / 100):
            warnings.append(
                f"the price of the {kind} leaps {leaps:,} times, between "
                f"{format_number(price.min())} and {format_number(price.max())}: "
                "the file may mix different markets, so keep one"
            )
    for (one, (time, price)), (other, (times, prices)) in combinations(series.items(), 2):
        shared = (times >= time[0]) & (times <= time[-1])
        both = (np.interp(times[shared], time, price), prices[shared])
        typical = [float(np.median(each)) for each in (both if shared.any() else (price, prices))]
        if max(typical) > min(typical) * (
            _APART_AT_ONE_TIME if shared.any() else _APART_AT_TWO_TIMES
        ):
            warnings.append(
                f"prices are about {format_number(typical[0])} in the {one} and "
                f"{format_number(typical[1])} in the {other}: these look like different markets"
                f"{'' if shared.any() else ', or one market far apart in time'}"
            )
    return warnings


def _prices(part: Books | Flow) -> tuple[Floats, Floats]:
    price = part.mid if isinstance(part, Books) else part.price
    return part.time[price > 0], price[price > 0]


def _moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"
