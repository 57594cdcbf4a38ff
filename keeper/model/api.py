"""The closed forms behind checked inputs: what `import keeper` offers."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import NamedTuple

from keeper.errors import BadInput
from keeper.model import closed_forms, horizons

# Far beyond any market, and narrow enough that no product of the inputs leaves a float's range.
_SMALLEST, _LARGEST = 1e-40, 1e40
_POSITIVE = ("eta", "phi", "s0", "interval", "horizon", "discount")


class Solution(NamedTuple):
    value: float  # the expected reward from now on, in the quote currency
    rate: float  # to dispose of per second now; positive sells


@dataclass(frozen=True, kw_only=True)
class Model:
    """One market, in units of the asset, the quote currency and seconds.

    A value that is out of range raises a ValueError that names it.
    """

    lam: float  # takeovers per second, on each side
    eta: float  # their mean size
    size_std: float = 0.0  # and its standard deviation
    k: float  # temporary impact: slippage per unit of trading rate
    b: float  # permanent impact: move in the mid per unit traded
    phi: float  # penalty per second on the squared position
    r: float  # margin inherited per unit of notional
    s0: float  # the price

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            object.__setattr__(self, name, _checked(name, getattr(self, name)))

    @property
    def second_moment(self) -> float:
        """The mean squared size of a takeover."""
        return self.eta**2 + self.size_std**2

    @property
    def kappa(self) -> float:
        """The optimal rate per unit of position. Infinite where k is 0."""
        return closed_forms.kappa(self.phi, self.k)

    @property
    def half_life(self) -> float:
        """Of a position that is disposed of at the optimal rate."""
        return closed_forms.half_life(self.phi, self.k)

    @property
    def gamma(self) -> float:
        """The long-run reward per second."""
        return self._gamma(self.second_moment)

    @property
    def gamma_paper(self) -> float:
        """γ as the paper prints it, which holds for takeovers of one size."""
        return self._gamma(self.eta**2)

    @property
    def break_even_margin(self) -> float:
        """The r at which γ is zero."""
        impact = self.b + 2 * math.sqrt(self.k * self.phi)
        return self.second_moment * impact / (2 * self.eta * self.s0)

    @property
    def max_leverage(self) -> float:
        """The leverage at takeover above which the pool loses in the long run."""
        return 1 / self.break_even_margin if self.break_even_margin else math.inf

    def rate(self, position: float) -> float:
        """ν*: how much to dispose of per second, when trading continuously. Positive sells."""
        return _rate(self.kappa, _checked("position", position))

    def fraction(self, interval: float) -> float:
        """The optimal share of the position for one order every `interval` seconds."""
        return closed_forms.fraction(self.phi, self.k, _checked("interval", interval))

    def finite_horizon(self, position: float, *, horizon: float, alpha: float) -> Solution:
        """With `horizon` seconds to go, and a penalty of `alpha`·q² on what is then left."""
        horizon, alpha = _checked("horizon", horizon), _checked("alpha", alpha)
        found = horizons.finite_horizon(
            k=self.k, b=self.b, phi=self.phi, horizon=horizon, alpha=alpha
        )
        return self._solution(found, position, seconds=horizon)

    def discounted(self, position: float, *, discount: float) -> Solution:
        """For ever, with rewards discounted at the rate `discount` per second."""
        discount = _checked("discount", discount)
        found = horizons.discounted(k=self.k, b=self.b, phi=self.phi, discount=discount)
        return self._solution(found, position, seconds=1 / discount)

    def _gamma(self, second_moment: float) -> float:
        return closed_forms.gamma(
            lam=self.lam,
            eta=self.eta,
            second_moment=second_moment,
            k=self.k,
            b=self.b,
            phi=self.phi,
            r=self.r,
            s0=self.s0,
        )

    def _solution(self, found: horizons.Coefficients, position: float, seconds: float) -> Solution:
        position = _checked("position", position)
        margin = 2 * self.lam * self.eta * self.r * self.s0 * seconds
        takeovers = self.lam * self.second_moment * (self.b * seconds + 2 * found.accrued)
        held = (self.b / 2 + found.curvature) * position**2
        return Solution(margin - takeovers - held, _rate(found.speed, position))


def _rate(speed: float, position: float) -> float:
    return speed * position if position else 0.0  # the speed may be infinite


def _checked(name: str, value: float) -> float:
    lowest = -_LARGEST if name == "position" else _SMALLEST if name in _POSITIVE else 0
    if not (isinstance(value, Real) and lowest <= value <= _LARGEST):
        raise BadInput(f"{name} is {value!r}: it must be a number from {lowest:g} to {_LARGEST:g}")
    return float(value)
