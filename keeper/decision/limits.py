"""The bounds that every order obeys, whatever the policy."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Limits:
    """None turns a guard off. Shares are fractions of one; notionals are in the quote currency."""

    price_band: float | None = None
    slippage_tolerance: float = 0.0
    max_depth_share: float = 1.0
    min_order_notional: float = 0.0
    max_order_notional: float | None = None
    max_spread: float | None = None
    max_mark_gap: float | None = None
    max_mark_age: float | None = None
