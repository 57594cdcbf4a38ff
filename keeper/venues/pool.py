"""Any exchange that implements the interface in contracts_abi/pool.json."""

import math
from collections.abc import Sequence
from typing import Any

from eth_utils.address import to_checksum_address

from keeper.chain.abi import Contract, artifact, revert_reason
from keeper.chain.errors import Kind, RpcError
from keeper.chain.queries import ask_head
from keeper.chain.rpc import Rpc
from keeper.chain.send_state import Call
from keeper.chain.wire import Address, Log, Tag
from keeper.errors import BadInput
from keeper.market import Fill, Market, MarketState, Order, Snapshot, Status, Takeover, Trade
from keeper.text import printable
from keeper.units import Units
from keeper.venues.venue import Event, book_of, unmentioned, unpack_levels

_BASE_GAS = 60_000
_ORDER_GAS = 240_000  # the reference contract, sweeping a whole side


class Pool:
    def __init__(self, rpc: Rpc, contract: Address, markets: Sequence[int], tag: Tag) -> None:
        self.contract = self.account = contract
        self._pool, self._tag = Contract(contract, artifact("pool.json")), tag
        self.topics = self._pool.topics("Takeover", "Trade")
        self.warnings: list[str] = []
        if (cash_decimals := self._pool.probe(rpc, "cashDecimals")) is None:
            raise BadInput(
                f"KEEPER_CONTRACT: {contract} does not implement the pool interface: "
                "check the address and KEEPER_VENUE"
            )
        head = ask_head(rpc, tag).get().number
        if (
            abs((reported := self._pool.ask(rpc, "snapshot", [], tag=hex(head)).get()[0]) - head)
            > 1
        ):
            raise BadInput(
                f"KEEPER_CONTRACT: its snapshot calls block {head} number {reported}: the contract "
                "must report the number that the chain's RPC uses"
            )
        self.markets: dict[int, Market] = {}
        for market in markets:
            if (info := self._pool.probe(rpc, "marketInfo", market)) is None:
                raise BadInput(
                    f"KEEPER_MARKETS: the pool has no market {market}: remove or correct it"
                )
            units = Units(info[1], info[2], cash_decimals)
            self.markets[market] = Market(market, printable(info[0][:32]), units)

    def read(self, rpc: Rpc) -> Snapshot:
        reply = self._pool.ask(rpc, "snapshot", list(self.markets), tag=self._tag)
        block, time, equity, views = reply.get()
        if len(views) != len(self.markets):
            raise RpcError(Kind.TRANSPORT, "a snapshot of other markets than were asked for")
        pairs = zip(self.markets.values(), views, strict=True)
        return Snapshot(block, time, equity, tuple(_state(*pair, time) for pair in pairs))

    def events(self, rpc: Rpc, logs: Sequence[Log]) -> list[Event]:
        events: list[Event] = []
        for log in logs:
            name, fields = self._pool.event(log)
            if name in ("Takeover", "Trade") and fields["market"] in self.markets:
                events.append((log, Takeover(**fields) if name == "Takeover" else Trade(**fields)))
        return events

    def trader(self, rpc: Rpc) -> Address:
        return to_checksum_address(self._pool.ask(rpc, "keeper").get())

    def authorise(self, rpc: Rpc, sender: Address) -> None:
        if (keeper := self.trader(rpc)) != sender:
            raise BadInput(
                f"the key is for {sender}, but the keeper of KEEPER_CONTRACT is {keeper}: "
                "use that key, or have the pool's owner name this one"
            )

    def gas(self, orders: int) -> int:
        return _BASE_GAS + orders * _ORDER_GAS

    def call(
        self, orders: Sequence[Order], snapshot: Snapshot, sender: Address, ttl: float, strict: bool
    ) -> Call:
        deadline = snapshot.time + math.ceil(ttl)
        encoded = [(order.market, order.lots * order.side, order.limit) for order in orders]
        data = self._pool.functions["reduce"].encode(encoded, deadline, strict)
        return Call(self.contract, data, self.gas(len(orders)), last_time=deadline)

    def fills(self, orders: Sequence[Order], logs: Sequence[Log]) -> list[Fill]:
        fills = {}
        for name, fields in map(self._pool.event, logs):
            if name == "Reduced":
                fills[fields["market"]] = Fill(**fields)
            elif name == "Refused":
                reason = printable(fields["reason"][:200])
                fills[fields["market"]] = Fill(fields["market"], 0, 0, 0, reason)
        return [fills.get(order.market) or unmentioned(order) for order in orders]

    def explain(self, revert: RpcError) -> str:
        return revert_reason(revert)


def _state(market: Market, view: dict[str, Any], time: int) -> MarketState:
    return MarketState(
        market,
        time,
        view["position"],
        view["mark"],
        view["markTime"],
        book_of(unpack_levels(view["bids"]), unpack_levels(view["asks"])),
        Status.PAUSED if view["paused"] else Status.ACTIVE,
        fee_rate=view["feePpm"] / 1e6,
        min_lots=max(1, view["minLots"]),
    )
