"""States of the market in which no order is safe."""

from keeper.decision.hold import Hold, Reason
from keeper.decision.limits import Limit, Limits
from keeper.market import MarketState, Status


def unfit_to_trade(state: MarketState, limits: Limits) -> Hold | None:
    if state.status is Status.PAUSED:
        return Hold(Reason.MARKET_PAUSED)
    age = state.time - state.mark_time
    unusable = state.status is Status.STALE_MARK or state.mark <= 0
    if unusable or _over(age - state.mark_heartbeat, limits.max_mark_age):
        limit = None if unusable else Limit.MAX_MARK_AGE
        return Hold(Reason.STALE_MARK, f"the mark is {age:.0f} s old", limit)
    book = state.book
    if not book.bids or not book.asks:
        return Hold(Reason.EMPTY_BOOK, "no asks" if book.bids else "no bids")
    if (mid := book.mid) is None:
        return Hold(Reason.CROSSED_BOOK)
    if _over(spread := (book.asks[0][0] - book.bids[0][0]) / mid, limits.max_spread):
        return Hold(Reason.WIDE_SPREAD, f"the spread is {spread:.2%}", Limit.MAX_SPREAD)
    gap = abs(mid / state.mark - 1)
    if _over(gap - state.mark_deviation, limits.max_mark_gap):
        return Hold(
            Reason.MID_FAR_FROM_MARK, f"the mid is {gap:.2%} from the mark", Limit.MAX_MARK_GAP
        )
    return None


def _over(value: float, limit: float | None) -> bool:
    return limit is not None and value > limit
