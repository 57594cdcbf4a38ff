"""As the gas budget runs down, it is kept for ever larger positions."""

from keeper.decision.decide import Decision
from keeper.decision.hold import Hold, Reason
from keeper.decision.limits import Limit, Limits
from keeper.decision.sizing import size_order
from keeper.market import MarketState, Order
from keeper.text import format_number

RATIONED_UNDER = 0.5  # of the budget


def bar(share_left: float, usual_order: float) -> float:
    """The least notional that is given gas: 3 usual orders with a quarter left, 24 with a tenth."""
    return usual_order * max(0.0, (RATIONED_UNDER / max(share_left, 1e-6)) ** 2 - 1)


def ration(decision: Decision, state: MarketState, limits: Limits, least: float) -> Decision:
    """A position worth under `least` waits. A larger one goes in orders of at least that."""
    order, units = decision.action, state.market.units
    if not least or decision.danger or not isinstance(order, Order) or state.mark <= 0:
        return decision
    least = min(least, limits.max_order_notional or least)  # what fills a whole order is large
    if state.notional < least:
        detail = f"the rest of KEEPER_DAILY_GAS_BUDGET is for positions over {format_number(least)}"
        return decision._replace(action=Hold(Reason.GAS_BUDGET, detail))
    raised, _ = size_order(order.lots, state, limits, least / units.price(state.mark))
    if isinstance(raised, Order) and raised.lots > order.lots:
        return decision._replace(action=raised, binding_limit=Limit.GAS_MINIMUM)
    return decision
