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


DEFAULT_LIMITS = Limits(
    price_band=0.02,
    slippage_tolerance=0.001,
    max_depth_share=0.25,
    min_order_notional=10.0,
    max_order_notional=250_000.0,
    max_spread=0.01,
    max_mark_gap=0.01,
    max_mark_age=60.0,
)
