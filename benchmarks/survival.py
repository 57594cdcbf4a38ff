"""How often `cascade` ruins a thin pool: `python -m benchmarks.survival [--help]`.

The simulator's market and the daemon's desk, with the pool's equity kept here instead of on the
EVM, which is far slower. As in `keeper simulate`, an order meets the book of a second
later. The pool is ruined when its equity reaches zero.
"""

import argparse
from dataclasses import replace

import numpy as np

from keeper.decision.desk import RECALIBRATE_SECONDS, Desk, Mandate, pool_danger
from keeper.decision.limits import DEFAULT_LIMITS
from keeper.market import MarketState, Order, Snapshot, paper_fill
from keeper.model.estimators import estimate
from keeper.model.history import Books, Flow, History
from keeper.model.policies import make_policy
from keeper.sim.exchange import FEE_PPM
from keeper.sim.scenarios import MARGIN_RATE, SCENARIOS
from keeper.sim.synthetic import SyntheticMarket

INTERVAL, INCLUSION, SECONDS = 5, 1, 3600
CASES = ("ergodic", 1e2), ("ergodic", 1e6), ("twap", 1e6), ("cost-aware", 1e6)


def run(
    mandate: Mandate, seed: int, deposit: float, margin_rate: float, survives: bool
) -> tuple[bool, float]:
    """Whether the pool was ruined, and what it paid to trade until then."""
    source, desk = SyntheticMarket(1, SCENARIOS["cascade"], seed), Desk(mandate)
    market, units, first = source.market, source.market.units, source.step(0, 0)
    state = MarketState(market, 0, 0, first.mark, 0, first.book, fee_rate=FEE_PPM / 1e6)
    cash, paid, order = deposit, 0.0, None
    books, takeovers = [], []
    for time in range(INTERVAL, SECONDS + 1, INTERVAL):
        midway, bought = source.step(INCLUSION, 0), 0
        if isinstance(order, Order):
            fill = paper_fill(order, replace(state, book=midway.book))
            bought, paid = fill.lots, paid + fill.cost(order.mid, units)
            cash -= units.notional(fill.value * order.side) + units.money(fill.fee)
            desk.filled(bought)
        update = source.step(INTERVAL - INCLUSION, bought).following(midway)
        position = state.position + bought
        for lots, margin in update.takeovers:
            position += lots
            cash += units.money(margin) * margin_rate / MARGIN_RATE - units.notional(
                lots * update.mark
            )
            takeovers.append((time, units.size(lots), np.nan))
        state = replace(
            state, time=time, position=position, mark=update.mark, mark_time=time, book=update.book
        )
        if (equity := cash + units.notional(position * state.mark)) <= 0:
            return True, paid

        desk.watch(state)
        snapshot = Snapshot(0, time, units.cash(equity), (state,))
        danger = pool_danger({market.id: desk}, snapshot, lambda _: False) if survives else None
        order = desk.decide(state, danger).action
        books.append(state)
        past = Flow(*np.array(takeovers).reshape(-1, 3).T)
        if time % RECALIBRATE_SECONDS == INTERVAL:
            desk.recalibrate(estimate(History(_stacked(books))), None, past, state)
        elif desk.awaits_fit(state):
            desk.refit(past, state)
    return False, paid


def _stacked(states: list[MarketState]) -> Books:
    """Every sixth book: the slope needs no more."""
    some = [Books.of(state) for state in states[::6]]
    levels = np.zeros((len(some), 2, max(each.levels.shape[2] for each in some), 2))
    for row, each in zip(levels, some, strict=True):
        row[:, : each.levels.shape[2]] = each.levels[0]
    return Books(np.concatenate([each.time for each in some]), levels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--deposit", type=float, default=1000)
    parser.add_argument("--margin", type=float, default=0.005, help="what a takeover brings")
    given = parser.parse_args()
    print("policy | tolerance | ruined without, with | mean paid where both survive")
    for name, tolerance in CASES:
        mandate = Mandate(make_policy(name), DEFAULT_LIMITS, INTERVAL, risk_tolerance=tolerance)
        found = np.array(
            [
                [run(mandate, seed, given.deposit, given.margin, on) for on in (False, True)]
                for seed in range(given.seeds)
            ]
        )
        ruined, paid = found[..., 0], found[~found[..., 0].any(axis=1), :, 1]
        costs = paid.mean(axis=0).round() if len(paid) else "none"
        print(name, f"{tolerance:,.0f}", ruined.sum(axis=0), costs, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
