"""Replay a recording through the daemon's own decision code, once for each policy."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from keeper.decision.desk import (
    CALIBRATION_WINDOW_SECONDS,
    POLICY_HISTORY_SECONDS,
    RECALIBRATE_SECONDS,
    Desk,
    Mandate,
)
from keeper.errors import BadInput
from keeper.market import Book, Market, MarketState, Order, paper_fill
from keeper.model.estimators import estimate
from keeper.model.history import Books, Floats, Flow, History
from keeper.research.run import Run
from keeper.text import format_duration
from keeper.units import Units

MAX_DECISIONS = 5_000_000
# How far a replay reaches past the edge of a recording, where nothing is known to be observed.
OVERHANG_SECONDS = 600.0
_SAME_TIME = 1e-6  # a float holds a Unix time to a quarter of this
_PRICE_DIGITS = 12
_CASH_DECIMALS = 18


@dataclass(frozen=True)
class Terms:
    """The venue's, and the same for every policy."""

    fee_rate: float = 0.0
    gas_cost: float = 0.0
    lot_size: float = 0.00001

    def __post_init__(self) -> None:
        if not any(math.isclose(self.lot_size, 10.0**power) for power in range(-18, 1)):
            raise BadInput(
                f"the lot size is {self.lot_size:g}: give a power of ten from 1e-18 to 1"
            )


class Backtest(NamedTuple):
    runs: list[Run]
    warnings: list[str]


def backtest(
    books: Books, takeovers: Flow, mandates: Mapping[str, Mandate], terms: Terms
) -> Backtest:
    """The mandates share one interval. A decision sees only what happened up to its own time."""
    (interval,) = {mandate.interval for mandate in mandates.values()}
    market = Market(0, "", _units(books, terms.lot_size))
    times = _decision_times(books, takeovers, interval)
    takeovers, warnings = _replayable(takeovers, books, market.units)
    arrivals: Counter[int] = Counter()
    due = np.searchsorted(times, takeovers.time - _SAME_TIME).tolist()
    for tick, size in zip(due, takeovers.size.tolist(), strict=True):
        arrivals[tick] += market.units.lots(size)

    rows = np.searchsorted(books.time, times + _SAME_TIME, side="right") - 1
    accounts = [_Account(mandate, terms, len(times)) for mandate in mandates.values()]
    next_calibration = -math.inf
    for tick, time in enumerate(times.tolist()):
        arrived = arrivals.get(tick, 0)
        active = [account for account in accounts if arrived or account.lots]
        if not active and time < next_calibration:
            continue
        state = _state(books, rows[tick], time, market, terms)
        for account in active:
            account.trade(tick, arrived, state)
        if time >= next_calibration:
            # After the decision, because the daemon's tick never waits for a calibration.
            _recalibrate(accounts, books, takeovers, state)
            next_calibration = time + RECALIBRATE_SECONDS

    runs = [
        account.run(name, times, books.mid[rows], takeovers, books.levels[rows[-1]], market.units)
        for name, account in zip(mandates, accounts, strict=True)
    ]
    warnings += [
        f"decisions that {run.policy} left to ergodic ({why}): {count:,}"
        for run in runs
        for why, count in run.fallbacks.items()
    ]
    warnings += [
        f"decisions in which {name} could not trade ({why}): {count:,}"
        for name, account in zip(mandates, accounts, strict=True)
        for why, count in account.blocked.items()
    ]
    return Backtest(runs, warnings)


class _Account:
    """One policy's desk, position and costs."""

    def __init__(self, mandate: Mandate, terms: Terms, decisions: int) -> None:
        self.desk = Desk(mandate)
        self.desk.gas_cost = terms.gas_cost
        self.lots = 0
        self.blocked: Counter[str] = Counter()
        self._terms = terms
        self._position, self._penalty = np.zeros((2, decisions))
        self._band = np.full(decisions, np.nan)
        self._fills: list[tuple[float, ...]] = []
        self._fallbacks: Counter[str] = Counter()

    def trade(self, tick: int, arrived: int, market_state: MarketState) -> None:
        self.lots += arrived
        state, units = replace(market_state, position=self.lots), market_state.market.units
        self._position[tick] = state.size
        action, target, _ = self.desk.decide(state)
        if target and target.band is not None:
            self._band[tick] = target.band
        if target and target.fallback:
            self._fallbacks[target.fallback] += 1
        if isinstance(action, Order):
            fill, gas = paper_fill(action, state), self._terms.gas_cost
            self.desk.filled(fill.lots)
            self.lots += fill.lots
            price = units.price(fill.value / abs(fill.lots))
            costs = fill.cost(action.mid, units) + gas, action.expected_cost + gas
            self._fills.append((state.time, units.size(fill.lots), price, *costs))
        elif action.blocks:
            self.blocked[action.reason] += 1
        if self.lots:
            parameters = self.desk.parameters(state)
            self._penalty[tick] = parameters.phi * units.size(self.lots) ** 2 * parameters.interval

    def run(
        self, name: str, time: Floats, mid: Floats, takeovers: Flow, last_book: Floats, units: Units
    ) -> Run:
        fill_time, size, price, cost, expected = np.array(self._fills).reshape(-1, 5).T
        left = units.size(self.lots)
        return Run(
            policy=name,
            time=time,
            position=self._position,
            mid=mid,
            band=self._band,
            penalty=self._penalty,
            takeovers=takeovers,
            fills=Flow(fill_time, size, price),
            fill_costs=cost,
            expected_costs=expected,
            final_position=left,
            closing_cost=closing_cost(left, last_book, self._terms) if left else 0.0,
            fallbacks=dict(self._fallbacks),
        )


def _recalibrate(
    accounts: list[_Account], books: Books, takeovers: Flow, state: MarketState
) -> None:
    now = state.time
    estimates = estimate(History(books.between(now - CALIBRATION_WINDOW_SECONDS, now)))
    past = takeovers.between(now - POLICY_HISTORY_SECONDS, now)
    for account in accounts:
        account.desk.recalibrate(estimates, None, past, replace(state, position=account.lots))


def closing_cost(position: float, book: Floats, terms: Terms) -> float:
    """One order. What the visible book cannot take is priced at its deepest level."""
    side = book[int(position < 0)]
    prices, offered = side[side[:, 1] > 0].T
    taken = np.clip(abs(position) - (offered.cumsum() - offered), 0, offered)
    taken[-1] += abs(position) - taken.sum()
    slippage = np.abs(prices - book[:, 0, 0].mean())
    return float(taken @ (slippage + prices * terms.fee_rate)) + terms.gas_cost


def _state(books: Books, row: int, time: float, market: Market, terms: Terms) -> MarketState:
    """The market with a flat position. A recording has no mark, so the mid stands in."""
    per_unit = 10.0**market.units.price_decimals, 10.0**market.units.lot_decimals
    bids, asks = np.rint(books.levels[row] * per_unit).tolist()
    book = Book(
        tuple([(int(price), int(lots)) for price, lots in bids if lots]),
        tuple([(int(price), int(lots)) for price, lots in asks if lots]),
    )
    mark = int(bids[0][0] + asks[0][0]) // 2
    return MarketState(market, time, 0, mark, float(books.time[row]), book, fee_rate=terms.fee_rate)


def _units(books: Books, lot_size: float) -> Units:
    """Ticks far finer than any venue's, so that an asset of any price keeps its digits."""
    lot_decimals = -round(math.log10(lot_size))
    price_decimals = _PRICE_DIGITS - math.ceil(math.log10(books.mid[0]))
    return Units(max(price_decimals, 0), lot_decimals, _CASH_DECIMALS)


def _decision_times(books: Books, takeovers: Flow, interval: float) -> Floats:
    start, last = books.time[0], takeovers.time[-1]
    end = max(start, last, min(books.time[-1], last + OVERHANG_SECONDS))
    if (end - start) / interval > MAX_DECISIONS:
        raise BadInput(
            f"{format_duration(end - start)} at an interval of {format_duration(interval)} is over"
            f" {MAX_DECISIONS:,} decisions: use a longer interval or a shorter recording"
        )
    times: Floats = start + interval * np.arange(math.ceil((end - start) / interval) + 2)
    return times[: np.searchsorted(times, end - _SAME_TIME) + 1]


def _replayable(takeovers: Flow, books: Books, units: Units) -> tuple[Flow, list[str]]:
    """The takeovers in whole lots, without those long before any book, and what that changed."""
    kept = takeovers.between(books.time[0] - OVERHANG_SECONDS, math.inf)
    if not len(kept.time):
        raise BadInput("every liquidation is before the first book: give books for their period")
    if not np.abs(kept.size).max() < 1e50:
        raise BadInput("the liquidations are too large to be real: check their sizes and the scale")
    sizes = np.array([units.size(units.lots(size)) for size in kept.size.tolist()])
    if not sizes.any():
        raise BadInput(
            f"every liquidation is under one lot of {units.size(1):g}: use a smaller lot"
        )
    overhang = format_duration(OVERHANG_SECONDS)
    counts = {
        f"over {overhang} before the first book, left out": len(takeovers.time) - len(kept.time),
        f"under half a lot of {units.size(1):g}, left out": (sizes == 0).sum(),
        f"over {overhang} after the last book, filled against it all the same": (
            kept.time > books.time[-1] + OVERHANG_SECONDS
        ).sum(),
    }
    warnings = [f"liquidations {what}: {count:,}" for what, count in counts.items() if count]
    return Flow(*(column[sizes != 0] for column in (kept.time, sizes, kept.price))), warnings
