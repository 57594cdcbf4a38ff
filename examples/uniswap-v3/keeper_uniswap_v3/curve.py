"""A pool's liquidity as an order book. No I/O.

At tick t the price is 1.0001^t. Between prices a and b, liquidity L trades L·|1/√a − 1/√b| of
the token at an average of √(ab). Floats are enough: they err by far less than a level does.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from keeper.venue import Book, Side

BOOK_TICKS = 200  # about 2%
_TICK = 1.0001
_SLICES_A_TICK = 2
_LEVEL_ERROR = 0.45e-4  # the most by which the book may misprice an order of any size


@dataclass(frozen=True)
class Curve:
    """Sizes and prices are in the two tokens' smallest units. Prices are before the fee."""

    root: int  # √(token1 for one token0) × 2⁹⁶
    tick: int
    liquidity: int
    ticks: Sequence[tuple[int, int]]  # lowest first, each with the liquidity that starts there
    sells_token0: bool
    fee: float

    @property
    def price(self) -> float:
        return (self.root / 2**96) ** (2 if self.sells_token0 else -2)

    def book(self, scale: int) -> Book:
        """Prices are multiplied by `scale`."""
        bids, asks = (
            [(round(price * scale), int(lots)) for price, lots in self._levels(side)]
            for side in (Side.SELL, Side.BUY)
        )
        return Book.of(bids, asks)

    def one_swap(self, lots: float, reach: int) -> tuple[float, float] | None:
        """What selling at once costs, and what slicing saves of that, as shares of the value.

        An arbitrageur pays the fee too, so undoes only the part of a move that is beyond the fee.
        None if the swap would go beyond `reach` ticks.
        """
        left, cost, saving = lots, 0.0, 0.0
        for size, near, far in self._slices(Side.SELL, reach):
            taken, move = min(size, left), 1 - math.sqrt(near * far) / self.price
            cost += taken * (self.fee + move * (1 - self.fee))
            saving += taken * max(0, move - self.fee)
            if (left := left - taken) <= 0:
                return cost / lots, saving / lots
        return None

    def _levels(self, side: Side) -> Iterator[tuple[float, float]]:
        """Each is as wide as the error allows, so they are narrow at the top and at a wall."""
        ahead = lots = value = top = 0.0
        for size, near, far in self._slices(side, BOOK_TICKS):
            worth = size * math.sqrt(near * far)
            if lots:
                # An order that ends inside a level is priced at its mean, but trades above that.
                mean = (value + worth) / (lots + size)
                worst_end = (lots + size) * (mean - far) / (top - far)
                if worst_end * abs(top / mean - 1) > _LEVEL_ERROR * (ahead + worst_end):
                    yield value / lots, lots
                    ahead, lots, value = ahead + lots, 0.0, 0.0
            top, lots, value = top if lots else near, lots + size, value + worth
        if lots:
            yield value / lots, lots

    def _slices(self, side: Side, reach: int) -> Iterator[tuple[float, float, float]]:
        """Narrow stretches of one liquidity, best first: the size, and the price at each end."""
        here = 2 * math.log(self.root / 2**96, _TICK)
        if (side is Side.SELL) == self.sells_token0:
            changes = {max(0, here - t): -net for t, net in self.ticks if t <= self.tick}
        else:
            changes = {max(0, t - here): net for t, net in self.ticks if t > self.tick}
        steps = (step / _SLICES_A_TICK for step in range(reach * _SLICES_A_TICK + 1))
        cuts = sorted({*steps, *(distance for distance in changes if distance < reach)})
        liquidity, price = self.liquidity, self.price
        kept = 1 - self.fee if side is Side.SELL else 1  # the fee comes out of what we pay in
        for start, end in pairwise(cuts):
            liquidity += changes.get(start, 0)
            near, far = price * _TICK ** (side * start), price * _TICK ** (side * end)
            if size := liquidity * abs(near**-0.5 - far**-0.5) / kept:
                yield size, near, far
