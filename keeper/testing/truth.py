"""Compares what a venue says with what the author's hooks say, and guesses at the cause."""

import math
from decimal import Decimal
from fractions import Fraction

import pytest

from keeper.market import Fill
from keeper.units import Units

Number = Decimal | Fraction | float | int
_FLOAT_ERROR = Fraction(1, 10**12)  # a hook may answer with a float
_ROUNDING = Fraction(1, 10**5)  # of a fill's value: a tenth of a basis point


def exactly(number: Number) -> Fraction:
    return Fraction(str(number))


def expect(what: str, said: Fraction, truth: Number, scale: str, slack: Number = 0) -> None:
    """`scale` names the decimals that `said` was read by."""
    __tracebackhide__ = True
    true = exactly(truth)
    if abs(said - true) > exactly(slack) + abs(true) * _FLOAT_ERROR:
        pytest.fail(
            f"{what} is {float(said):.12g} by the venue and {float(true):.12g} by the hooks"
            + _cause(said, true, scale)
        )


def _cause(said: Fraction, true: Fraction, scale: str) -> str:
    if not said or not true:
        return ""
    if said * true < 0:
        return ": the sign is wrong. Lots are positive for a long or a purchase, and a fee if paid"
    power = math.log10(said / true)
    if round(power) and abs(power - round(power)) < 0.1:
        return f": it is off by 10^{round(power)}, so check {scale} and the number's own scale"
    return ""


class Scales:
    """From the venue's integers to human units, without rounding."""

    def __init__(self, units: Units) -> None:
        self.lot = Fraction(1, 10**units.lot_decimals)
        self.tick = Fraction(1, 10**units.price_decimals)
        self.cash = Fraction(1, 10**units.cash_decimals)

    def expect_size(self, what: str, lots: int, truth: Number, slack: Number = 0) -> None:
        __tracebackhide__ = True
        expect(what, lots * self.lot, truth, "lot_decimals", slack)

    def expect_price(self, what: str, ticks: int, truth: Number, slack: Number = 0) -> None:
        __tracebackhide__ = True
        # A hook may have had to round to a tick, but a tick that is too coarse excuses nothing.
        rounding = min(self.tick, exactly(truth) / 1000)
        expect(what, ticks * self.tick, truth, "price_decimals", exactly(slack) + rounding)

    def expect_money(self, what: str, cash: int, truth: Number, slack: Number = 0) -> None:
        __tracebackhide__ = True
        expect(what, cash * self.cash, truth, "cash_decimals", slack)

    def expect_fill(self, fill: Fill, size: Fraction, cash: Fraction) -> None:
        """`size` and `cash` are how the account's changed."""
        __tracebackhide__ = True
        self.expect_size("the fill's size", fill.lots, size)
        value = fill.value * self.lot * self.tick
        fee = -cash - (value if size > 0 else -value)
        what = f"the fee (the cash that moved, beyond a Fill.value of {float(value):.12g})"
        self.expect_money(what, fill.fee, fee, value * _ROUNDING)
