"""One market's past as arrays, in units of the asset, the quote currency and Unix seconds."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from keeper.market import MarketState

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Books:
    """Uncrossed two-sided snapshots in time order.

    `levels` has the shape (snapshot, bids|asks, level, price|size), best level first. Missing
    levels are zeros at the end of a side.
    """

    time: Floats
    levels: Floats

    @classmethod
    def of(cls, state: MarketState) -> Self:
        book, units = state.book, state.market.units
        levels = np.zeros((1, 2, max(len(book.bids), len(book.asks)), 2))
        levels[0, 0, : len(book.bids)] = book.bids
        levels[0, 1, : len(book.asks)] = book.asks
        return cls(np.array([float(state.time)]), levels / (units.ticks(1), units.lots(1)))

    @property
    def mid(self) -> Floats:
        return (self.levels[:, 0, 0, 0] + self.levels[:, 1, 0, 0]) / 2

    def between(self, start: float, end: float) -> "Books":
        rows = _rows(self.time, start, end)
        return Books(self.time[rows], self.levels[rows])


@dataclass(frozen=True)
class Flow:
    """Events in time order. `size` is positive for a taker's purchase, or an inherited long."""

    time: Floats
    size: Floats
    price: Floats  # NaN where unknown

    def between(self, start: float, end: float) -> "Flow":
        rows = _rows(self.time, start, end)
        return Flow(self.time[rows], self.size[rows], self.price[rows])


@dataclass(frozen=True)
class History:
    books: Books | None = None
    trades: Flow | None = None
    takeovers: Flow | None = None
    # How long takeovers were watched for. None: from the first to the last, less long gaps.
    observed_seconds: float | None = None
    margin_rate: float | None = None  # r: margin inherited per unit of notional


def _rows(time: Floats, start: float, end: float) -> slice:
    """start < time ≤ end."""
    return slice(*np.searchsorted(time, (start, end), side="right"))
