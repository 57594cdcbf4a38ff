"""What the keeper needs from an exchange."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from keeper.chain.errors import RpcError
from keeper.chain.rpc import Rpc
from keeper.chain.send_state import Call
from keeper.chain.wire import Address, Log
from keeper.market import Book, Fill, Market, Order, Snapshot, Takeover, Trade

BOOK_LEVELS = 20
LEVEL_SHIFT = 2**128  # our contracts pack a level as price × LEVEL_SHIFT + lots

Event = tuple[Log, Takeover | Trade]


class Venue(Protocol):
    """Building one checks the contract, the account and the markets, and raises BadInput."""

    contract: Address
    account: Address  # that holds the positions
    markets: dict[int, Market]
    topics: list[str]  # of the logs that `events` reads
    warnings: list[str]

    def read(self, rpc: Rpc) -> Snapshot: ...

    def events(self, rpc: Rpc, logs: Sequence[Log]) -> list[Event]:
        """Our takeovers and everyone's trades in our markets, from whole blocks' logs."""

    def trader(self, rpc: Rpc) -> Address:
        """An address that may send orders: a simulation needs one even where we have no key."""

    def authorise(self, rpc: Rpc, sender: Address) -> None:
        """Raise BadInput unless orders from `sender` would reduce the account's positions."""

    def gas(self, orders: int) -> int:
        """Enough for this many orders, whatever happens to the book before they are mined."""

    def call(
        self, orders: Sequence[Order], snapshot: Snapshot, sender: Address, ttl: float, strict: bool
    ) -> Call:
        """A `strict` call reverts if any order is refused; otherwise the others go on."""

    def fills(self, orders: Sequence[Order], logs: Sequence[Log]) -> list[Fill]:
        """One for each order, from the logs of a transaction that succeeded."""

    def explain(self, revert: RpcError) -> str: ...


def book_of(bids: Iterable[tuple[int, int]], asks: Iterable[tuple[int, int]]) -> Book:
    """The best levels that hold anything, from levels in any order."""
    return Book(
        tuple(sorted(filter(all, bids), reverse=True)[:BOOK_LEVELS]),
        tuple(sorted(filter(all, asks))[:BOOK_LEVELS]),
    )


def unpack_levels(packed: Iterable[int]) -> list[tuple[int, int]]:
    return [divmod(level, LEVEL_SHIFT) for level in packed]


def unmentioned(order: Order) -> Fill:
    return Fill(order.market, 0, 0, 0, "the receipt does not mention it")
