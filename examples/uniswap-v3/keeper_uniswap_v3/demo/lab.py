"""One market on a local node: a real pool, with made-up tokens and a made-up feed."""

import json
import math
from functools import cache
from pathlib import Path
from typing import Any

import vyper

from keeper.testing import Node
from keeper.venue import Contract
from keeper_uniswap_v3.contracts import BUILD

_NPM = Path(__file__).parents[4] / "tools/npm/node_modules"
ANVIL = next(_NPM.glob("@foundry-rs/anvil-*/bin/anvil"), None)
_POOLS = {"uniswap": "UniswapV3Pool", "pancakeswap": "PancakeV3Pool"}
PRICE = 2000


def anvil() -> Node:
    """It mines when told to, in the order of arrival."""
    return Node.start(str(ANVIL), "--no-mining", "--order=fifo", "--prune-history=64", "--silent")


@cache
def _compiled(name: str) -> Any:
    source = Path(__file__).with_name(f"{name}.vy").read_text(encoding="utf-8")
    return vyper.compile_code(source, output_formats=["abi", "bytecode"])


class Lab:
    def __init__(
        self,
        node: Node,
        fork: str = "uniswap",
        is_token0: bool = True,
        decimals: tuple[int, int] = (18, 6),  # the token's, then the quote's
        fee: int = 500,  # in millionths
        spacing: int = 10,
    ) -> None:
        self.node, self.is_token0, self.spacing = node, is_token0, spacing
        self.unit, self.cash_unit = 10 ** decimals[0], 10 ** decimals[1]
        self.owner, self.keeper = node.account(), node.account()
        tokens = [node.deploy(_compiled("MadeUpToken")) for _ in range(2)]
        tokens.sort(key=lambda token: token.address.lower())
        self.token, self.quote = tokens if is_token0 else tokens[::-1]
        node.send(self.token, "name", "COL", decimals[0])
        node.send(self.quote, "name", "USD", decimals[1])
        self.feed, self.maker = (node.deploy(_compiled(name)) for name in ("MadeUpFeed", "Maker"))
        node.send(self.feed, "report", PRICE * 10**8, 0)
        file = _NPM / f"@{fork}/v3-core/artifacts/contracts/{_POOLS[fork]}.sol/{_POOLS[fork]}.json"
        code = bytes.fromhex(json.loads(file.read_bytes())["bytecode"][2:])
        parameters = self.maker.address, tokens[0].address, tokens[1].address, fee, spacing
        node.send(self.maker, "create", code, parameters, self.root(PRICE))
        self.pool = Contract(node.call(self.maker, "pool"), file)

    def root(self, price: float) -> int:
        root = math.sqrt(price * self.cash_unit / self.unit)
        return round((root if self.is_token0 else 1 / root) * 2**96)

    def provide(self, low: float, high: float, depth: float) -> None:
        """Between two prices, at a density of `depth` in the quote currency for a fall of 2%."""
        liquidity = depth * math.sqrt(self.cash_unit * self.unit / PRICE) / (1 - math.sqrt(0.98))
        ticks = sorted(2 * math.log(self.root(price) / 2**96, 1.0001) for price in (low, high))
        edges = (round(tick / self.spacing) * self.spacing for tick in ticks)
        self.node.send(self.maker, "provide", *edges, round(liquidity))

    def push(self, price: float, up: bool) -> None:
        """Trades the pool to `price`, unless it is there or beyond already."""
        self.node.send(self.maker, "push", self.is_token0 != up, self.root(price))

    def open_seller(self, daily_cap: int, band: float = 0.03) -> Contract:
        """With an allowance that has no end."""
        market = self.token.address, self.pool.address, self.feed.address
        terms = self.owner, self.keeper, *market, round(band * 1e6), 3660, daily_cap * self.unit
        seller = self.node.deploy(BUILD["Seller"], terms)
        self.node.send(self.token, "approve", seller.address, 2**256 - 1, sender=self.owner)
        return seller

    def holdings(self, holder: str) -> list[int]:
        return [self.node.call(each, "balanceOf", holder) for each in (self.token, self.quote)]

    def settings(self, **more: object) -> dict[str, str]:
        """As environment variables. Without `more`, they are a dry run's."""
        values = {
            "venue": "uniswap-v3",
            "rpc_url": self.node.url,
            "chain_id": self.node.chain_id,
            "account": self.owner,
            "token": self.token.address,
            "pool": self.pool.address,
            "feed": self.feed.address,
            "feed_heartbeat": "1h",
            "feed_deviation": "0.5%",
        }
        return {f"KEEPER_{name.upper()}": str(value) for name, value in (values | more).items()}
