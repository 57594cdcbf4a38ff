"""From the lots that a policy wants to an order that the limits allow."""

import math

from keeper.decision.hold import Hold, Reason
from keeper.decision.limits import Limits
from keeper.market import MarketState, Order, Side
from keeper.units import exact


def size_order(wanted: int, state: MarketState, limits: Limits) -> Order | Hold:
    """Never more than the position, and always against it, whatever `wanted` is."""
    held, side, units = abs(state.position), state.closing_side, state.market.units
    if wanted <= 0:
        return Hold(Reason.WAITING)
    if held < state.min_lots and not state.closes_dust:
        return Hold(Reason.DUST, "the position is under the venue's minimum order")
    least = max(state.min_lots, math.ceil(units.lots_worth(limits.min_order_notional, state.mark)))
    most = min(held, largest_order(state, limits))
    lots = min(max(wanted, least), most)
    if 0 < held - lots < least:
        lots = _without_dust(lots, least, most, state)
    if lots < min(least, held):
        return Hold(Reason.THIN_BOOK, "the depth and notional limits allow no order large enough")

    walk = state.book.walk(side, lots)
    limit = _worst_price(walk.last_price, side, limits.slippage_tolerance)
    if (edge := _band_edge(state, limits)) is not None:
        limit = min(limit, edge) if side is Side.BUY else max(limit, edge)
    mid = state.book.mid or state.mark
    cost = units.notional(side * (walk.value - lots * mid) + walk.value * state.fee_rate)
    return Order(state.market.id, side, lots, limit, mid, cost)


def largest_order(state: MarketState, limits: Limits) -> int:
    """Caps round down, except that a share of any depth is at least one lot."""
    depth = state.book.walk(state.closing_side, limit=_band_edge(state, limits)).lots
    lots = min(depth, max(1, math.floor(depth * exact(limits.max_depth_share))))
    if limits.max_order_notional is None:
        return lots
    return min(
        lots, math.floor(state.market.units.lots_worth(limits.max_order_notional, state.mark))
    )


def _without_dust(lots: int, least: int, most: int, state: MarketState) -> int:
    """Close the position, else leave a whole order's worth, else only what can still be closed."""
    held = abs(state.position)
    if held <= most:
        return held
    if held - least >= least:
        return held - least
    return lots if state.closes_dust else min(lots, held - state.min_lots)


def _band_edge(state: MarketState, limits: Limits) -> int | None:
    if limits.price_band is None:
        return None
    return _worst_price(state.mark, state.closing_side, limits.price_band)


def _worst_price(price: int, side: Side, slack: float) -> int:
    """Rounds towards `price`, so the slack is never exceeded."""
    return max(1, price + side * math.floor(price * exact(slack)))
