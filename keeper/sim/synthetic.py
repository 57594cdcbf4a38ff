"""A seeded market: a Brownian mid that all flow moves, a book that refills, and liquidations."""

import math
from collections.abc import Sequence

import numpy as np

from keeper.market import BOOK_LEVELS, Book, Market, Side
from keeper.model.history import Floats
from keeper.sim.exchange import CASH_DECIMALS, Update
from keeper.sim.scenarios import MARGIN_RATE, PRICE, Scenario
from keeper.units import Units

# Symbol, price as a multiple of the scenario's, price decimals, lot decimals.
_ASSETS = (("ETH", 1.0, 2, 4), ("BTC", 20.0, 1, 5), ("SOL", 0.05, 4, 3))
_LIQUIDITY_NOISE = 0.25
_PARETO_SHAPE = 1.8
_GAMMA_SHAPE = 4.0
# Levels grow with distance from the mid. With these edges the average price of a walk is, to
# within a constant, linear in its size, so the scenario's slope is the book's true slope.
_EDGES = np.linspace(0, 1, BOOK_LEVELS + 1) ** 2


class SyntheticMarket:
    """Works in the scenario's units. Other assets scale prices up and sizes down by one factor."""

    def __init__(
        self, number: int, scenario: Scenario, seed: int, opening: Sequence[float] = ()
    ) -> None:
        """`opening` is takeovers that come one a step, before any random one is likely."""
        symbol, self._scale, price_decimals, lot_decimals = _ASSETS[(number - 1) % len(_ASSETS)]
        symbol += str(number) if number > len(_ASSETS) else ""
        self.market = Market(number, symbol, Units(price_decimals, lot_decimals, CASH_DECIMALS))
        self._scenario, self._opening = scenario, list(opening)
        # Nothing drawn depends on the keeper, so every policy meets the same market.
        self._random = np.random.default_rng([seed, number])
        self._mid = PRICE
        self._stressed_side = 0
        self._taken = {Side.BUY: 0.0, Side.SELL: 0.0}

    def step(self, seconds: float, keeper_lots: int) -> Update:
        scenario, random = self._scenario, self._random
        self._change_regime(seconds)
        stress = scenario.stress if self._stressed_side else None

        buy_share = 0.5 - self._stressed_side * (stress.taker_bias - 0.5) if stress else 0.5
        trades = random.exponential(
            scenario.trade_size, random.poisson(scenario.trade_rate * seconds)
        )
        trades *= np.where(random.random(len(trades)) < buy_share, 1, -1)
        prints = [
            (self._lots(x), self._ticks(self._mid + math.copysign(scenario.half_spread, x)))
            for x in trades
        ]

        ours = self.market.units.size(keeper_lots) * self._scale
        noise = scenario.sigma * (stress.volatility if stress else 1) * math.sqrt(seconds)
        move = scenario.b * (trades.sum() + ours) + noise * random.standard_normal()
        self._mid = max(self._mid + float(move), PRICE / 100)
        unrefilled = math.exp(-seconds / (stress or scenario).refill_seconds)
        for side in Side:
            self._taken[side] = (self._taken[side] + max(ours * side, 0)) * unrefilled

        sizes = [
            *self._sizes(scenario.arrival_rate * seconds),
            *-self._sizes(scenario.arrival_rate * seconds),
        ]
        if stress:
            sizes += [*self._stressed_side * self._sizes(stress.arrival_rate * seconds)]
        if self._opening:
            sizes.append(self._opening.pop(0))
        takeovers = [
            (self._lots(x), self.market.units.cash(abs(x) * self._mid * MARGIN_RATE)) for x in sizes
        ]
        return Update(
            self._ticks(self._mid),
            Book(self._levels(Side.SELL), self._levels(Side.BUY)),
            [each for each in prints if each[0]],
            [each for each in takeovers if each[0]],
        )

    def _change_regime(self, seconds: float) -> None:
        if stress := self._scenario.stress:
            lasts = stress.seconds if self._stressed_side else stress.calm_seconds
            if self._random.random() > math.exp(-seconds / lasts):
                side = stress.side or int(self._random.choice((-1, 1)))
                self._stressed_side = 0 if self._stressed_side else side

    def _sizes(self, expected_count: float) -> Floats:
        count, mean = self._random.poisson(expected_count), self._scenario.mean_size
        if self._scenario.heavy_tails:
            return self._random.pareto(_PARETO_SHAPE, count) * mean * (_PARETO_SHAPE - 1)
        return self._random.gamma(_GAMMA_SHAPE, mean / _GAMMA_SHAPE, count)

    def _levels(self, taker: Side) -> tuple[tuple[int, int], ...]:
        scenario = self._scenario
        thinning = (
            scenario.stress.thinning if scenario.stress and taker == -self._stressed_side else 1
        )
        edges = _EDGES * scenario.depth * thinning
        slope = (
            scenario.book_slope
            / thinning
            * self._random.lognormal(-(_LIQUIDITY_NOISE**2) / 2, _LIQUIDITY_NOISE)
        )
        prices = self._mid + taker * (scenario.half_spread + slope * (edges[:-1] + edges[1:]))
        levels: dict[int, int] = {}
        for price, size in zip(prices, np.diff(np.maximum(edges, self._taken[taker])), strict=True):
            if (ticks := self._ticks(price)) > 0 and (lots := self._lots(size)):
                levels[ticks] = levels.get(ticks, 0) + lots
        return tuple(levels.items())

    def _lots(self, size: float) -> int:
        return self.market.units.lots(size / self._scale)

    def _ticks(self, price: float) -> int:
        return self.market.units.ticks(price * self._scale)
