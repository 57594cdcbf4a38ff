"""Simulated markets trading on the reference contract."""

from collections.abc import Sequence
from typing import Protocol

from keeper.chain.rpc import Rpc
from keeper.chain.signers import LocalSigner
from keeper.chain.wire import Address
from keeper.market import Market
from keeper.sim.exchange import CASH_DECIMALS, Exchange, Update

DEPOSIT = 1_000_000 * 10**CASH_DECIMALS
RISK_TOLERANCE = "100"  # makes the scenarios' orders about half of the position


class Source(Protocol):
    market: Market

    def step(self, seconds: float, keeper_lots: int) -> Update:
        """`keeper_lots` is what the keeper has bought since the last step."""


class World:
    def __init__(
        self, rpc: Rpc, sources: Sequence[Source], owner: LocalSigner, keeper: Address
    ) -> None:
        self._sources = sources
        self.exchange = Exchange(rpc, owner, keeper)
        self.exchange.list_markets([source.market for source in sources])
        self.exchange.send(("deposit", DEPOSIT * len(sources)))
        self.settings = {
            "chain_id": str(rpc.chain_id),
            "contract": self.exchange.pool.address,
            "markets": ",".join(str(source.market.id) for source in sources),
        }
        self.step(0)

    def step(self, seconds: float) -> None:
        flow = self.exchange.keeper_flow()
        self.exchange.advance(
            {each.market.id: each.step(seconds, flow[each.market.id]) for each in self._sources}
        )
