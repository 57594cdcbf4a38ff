"""Six made-up ETH events, to be written in each exchange's shape. Five are sales."""

import json
from typing import NamedTuple

from pytest import approx


class Event(NamedTuple):
    n: int
    ms: int
    sell: bool
    coins: float
    price: float

    @property
    def usd(self):
        return self.coins * self.price

    @property
    def iso(self):
        return f"2025-06-15T15:07:{self.n * 10:02}"

    def side(self, sell="sell", buy="buy"):
        return sell if self.sell else buy


EVENTS = [
    Event(n, 1750000020000 + 10_000 * n, n < 5, coins, price)
    for n, (coins, price) in enumerate(
        [(1, 2000), (2, 2001), (3, 2002), (1, 2001), (2, 2000), (3, 2003)]
    )
]


def csv(header, row):
    rows = [",".join(map(str, row(event))) for event in EVENTS]
    return "\n".join([header, *rows] if header else rows) + "\n"


def each(record):
    return [record(event) for event in EVENTS]


def lines(*messages):
    """Each is a message, a line of text, or a function that gives every event's message."""
    flat = [one for item in messages for one in (each(item) if callable(item) else [item])]
    return "".join((one if isinstance(one, str) else json.dumps(one)) + "\n" for one in flat)


def assert_right(recording):
    """The pool inherits a long from each forced sale."""
    history = recording.history
    flow, sign = (history.takeovers, 1) if history.takeovers else (history.trades, -1)
    assert flow.time.tolist() == [1750000020 + 10 * n for n in range(6)]
    assert (sign * flow.size).tolist() == approx([1, 2, 3, 1, 2, -3])
