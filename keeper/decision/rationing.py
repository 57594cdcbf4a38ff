"""As the gas budget runs down, it is kept for ever larger positions."""

import math
from typing import NamedTuple

from keeper.decision.decide import Decision
from keeper.decision.hold import Hold, Reason
from keeper.decision.limits import Limit, Limits
from keeper.decision.sizing import size_order
from keeper.market import MarketState, Order
from keeper.text import format_number

RATIONED_UNDER = 0.5  # of the budget
_SHARE_OF_ORDERS = 1 / 3  # of those left, that one position may count on


class Scarcity(NamedTuple):
    least_notional: float
    orders_left: float


def bar(share_left: float, usual_order: float) -> float:
    """The least notional that is given gas: 3 usual orders with a quarter left, 24 with a tenth."""
    return usual_order * max(0.0, (RATIONED_UNDER / max(share_left, 1e-6)) ** 2 - 1)


def ration(
    decision: Decision, state: MarketState, limits: Limits, scarcity: Scarcity | None
) -> Decision:
    """A small position waits. A large one goes in orders that close it while there is gas."""
    order, units = decision.action, state.market.units
    if not scarcity or decision.danger or not isinstance(order, Order) or state.mark <= 0:
        return decision
    # What fills a whole order is large, however little is left.
    least = min(scarcity.least_notional, limits.max_order_notional or math.inf)
    if state.notional < least:
        detail = f"the rest of KEEPER_DAILY_GAS_BUDGET is for positions over {format_number(least)}"
        return decision._replace(action=Hold(Reason.GAS_BUDGET, detail))
    orders = max(1.0, scarcity.orders_left * _SHARE_OF_ORDERS)
    size = max(least / units.price(state.mark), abs(state.size) / orders)
    raised, _ = size_order(order.lots, state, limits, size)
    if isinstance(raised, Order) and raised.lots > order.lots:
        return decision._replace(action=raised, binding_limit=Limit.GAS_MINIMUM)
    return decision
