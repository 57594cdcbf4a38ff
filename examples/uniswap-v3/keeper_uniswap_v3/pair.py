"""One market: a token, its pool, its feed and, for live orders, its seller contract."""

import math
from collections.abc import Callable
from typing import Any

from eth_abi import abi as codec
from pydantic import Field

from keeper.venue import (
    Address,
    BadInput,
    Chain,
    Contract,
    Duration,
    Market,
    MarketState,
    Reverted,
    Share,
    Units,
    VenueSettings,
)
from keeper_uniswap_v3.contracts import BUILD
from keeper_uniswap_v3.curve import BOOK_TICKS, Curve

_READER, _TRANSFER_TEST = (
    bytes.fromhex(BUILD[name]["bytecode_runtime"][2:]) for name in ("Reader", "TransferTest")
)
# A swap rounds against us by a unit of each token, which would ruin the price of a smaller one.
_LEAST_UNITS = 1000


class PairSettings(VenueSettings):
    token: Address = Field(description="the address of the token to sell")
    pool: Address = Field(description="the address of a v3 pool that trades the token")
    feed: Address = Field(description="the address of a feed of the token's price")
    feed_heartbeat: Duration = Field(description="the feed's longest wait to update, such as 1h")
    feed_deviation: Share = Field(description="the move at which the feed updates, such as 0.5%")
    bonus: Share | None = None
    seller: Address | None = None


class Pair:
    def __init__(self, chain: Chain, number: int, owner: str, settings: PairSettings) -> None:
        def wrong(setting: str, problem: str) -> BadInput:
            return BadInput(f"KEEPER_{setting.upper()}, in market {number}: {problem}")

        def need(setting: str, contract: Contract, function: str) -> Any:
            if (answer := chain.probe(contract, function)) is None:
                raise wrong(setting, f"{contract.address} has no {function}(): check the address")
            return answer

        self.owner, self.settings = owner, settings
        self.token = Contract(settings.token, BUILD["Token"])
        self.pool = Contract(settings.pool, BUILD["Pool"])
        self.feed = Contract(settings.feed, BUILD["Feed"])
        self.seller = Contract(settings.seller, BUILD["Seller"]) if settings.seller else None
        self.spacing: int = need("pool", self.pool, "tickSpacing")
        self.fee: float = need("pool", self.pool, "fee") / 1e6
        if not need("pool", self.pool, "slot0")[0]:
            raise wrong("pool", "it has never been given a price: choose another")
        tokens = [need("pool", self.pool, name) for name in ("token0", "token1")]
        if settings.token not in tokens:
            raise wrong("token", f"the pool trades {' and '.join(tokens)}: name one of them")
        self.is_token0 = settings.token == tokens[0]
        self.quote = Contract(tokens[self.is_token0], BUILD["Token"])
        self._feed_unit = 10 ** need("feed", self.feed, "decimals")
        need("feed", self.feed, "latestRoundData")
        self.terms = need("seller", self.seller, "terms") if self.seller else None
        for name, ours in ({"owner": owner} | settings.model_dump()).items():
            if self.terms and self.terms.get(name, ours) != ours:
                raise wrong("seller", f"its {name} is {self.terms[name]}, not {ours}")

        lot, cash = need("token", self.token, "decimals"), need("pool", self.quote, "decimals")
        units = Units(max(18, cash), lot, cash)
        self.market = Market(number, chain.probe(self.token, "symbol") or f"token{number}", units)
        self.scale: int = 10 ** (units.price_decimals + lot - cash)  # lots × ticks in a cash unit
        self.balance = self.price = 0  # as last read; the price is the feed's, else the pool's

    def ask_state(self, chain: Chain) -> Callable[[int], MarketState]:
        """Asks now and answers later, so that all markets share one round trip."""
        get_curve = self.ask_curve(chain, BOOK_TICKS)
        latest = chain.call(self.feed, "latestRoundData")
        bounds = [chain.call(self.token, "balanceOf", self.owner)]
        if self.seller:
            bounds.append(chain.call(self.token, "allowance", self.owner, self.seller.address))

        def state(time: int) -> MarketState:
            try:
                _, answer, _, updated, _ = latest.get()
            except Reverted:
                answer = updated = 0  # holds this market alone
            mark = max(0, answer) * 10**self.market.units.price_decimals // self._feed_unit
            curve = get_curve()
            self.balance, self.price = bounds[0].get(), mark or round(curve.price * self.scale)
            return MarketState(
                self.market,
                time,
                position=min(bound.get() for bound in bounds),
                mark=mark,
                mark_time=min(updated, time),
                book=curve.book(self.scale),
                fee_rate=self.fee,
                min_lots=math.ceil(_LEAST_UNITS / min(1, curve.price)),
                closes_dust=False,
                mark_heartbeat=self.settings.feed_heartbeat,
                # No arbitrageur corrects a price that is off by less than the fee.
                mark_deviation=self.settings.feed_deviation + self.fee,
            )

        return state

    def ask_curve(self, chain: Chain, reach: int) -> Callable[[], Curve]:
        query = codec.encode(["address", "int256"], [self.pool.address, reach // self.spacing + 2])
        answer = chain.run(_READER + query)

        def curve() -> Curve:
            types = "uint160", "int24", "uint128", "int256[]"
            root, tick, liquidity, packed = codec.decode(types, answer.get())
            ticks = [(each % 2**24 - 2**23, each >> 24) for each in packed]
            return Curve(root, tick, liquidity, ticks, self.is_token0, self.fee)

        return curve

    def root_limit(self, limit: int, mark: int) -> int:
        """Where the pool must stop: inside the seller's band, beyond which all would revert."""
        if self.terms:
            limit = max(limit, math.ceil(mark * (1 - self.terms["bandPpm"] / 1e6) / (1 - self.fee)))
        if self.is_token0:
            return math.isqrt((limit << 192) // self.scale) + 1
        return math.isqrt((self.scale << 192) // limit)

    def transfer_test(self, chain: Chain) -> str:
        """Gives "whole", "short", or why the token could not be moved."""
        query = codec.encode(["address", "address"], [self.pool.address, self.token.address])
        try:
            return reason(chain.run(_TRANSFER_TEST.ljust(2048, b"\0") + query).get())
        except Reverted as error:
            return str(error)


def reason(revert: bytes) -> str:
    """The string in a revert's data, if it is of that kind."""
    length = int.from_bytes(revert[36:68]) if revert[:4].hex() == "08c379a0" else 0
    return revert[68 : 68 + length].decode(errors="replace")
