"""The bounds that every order obeys, whatever the policy."""

from dataclasses import dataclass
from enum import StrEnum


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
    gas_minimum: bool = False  # whether an order must be worth its gas; always so in the daemon


DEFAULT_LIMITS = Limits(
    price_band=0.02,
    slippage_tolerance=0.001,
    max_depth_share=0.25,
    min_order_notional=10.0,
    max_order_notional=250_000.0,
    max_spread=0.01,
    max_mark_gap=0.01,
    max_mark_age=60.0,
    gas_minimum=True,
)


class Limit(StrEnum):
    """What can cap, raise or block an order. One that is a setting has the setting's name."""

    PRICE_BAND = "price_band"
    MAX_DEPTH_SHARE = "max_depth_share"
    MAX_ORDER_NOTIONAL = "max_order_notional"
    MIN_ORDER_NOTIONAL = "min_order_notional"
    MAX_SPREAD = "max_spread"
    MAX_MARK_GAP = "max_mark_gap"
    MAX_MARK_AGE = "max_mark_age"
    GAS_MINIMUM = "gas_minimum"
    VENUE_MINIMUM = "venue_minimum"
    BOOK_DEPTH = "book_depth"
