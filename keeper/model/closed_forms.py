"""The ergodic solution. Rates are per second; λ is per side."""

import math

ASSUMED_YEARLY_VOLATILITY = 0.8
_SECONDS_A_YEAR = 365 * 86400


def kappa(phi: float, k: float) -> float:
    """The optimal rate per unit of position: ν* = κq."""
    return math.sqrt(phi / k) if k else math.inf


def half_life(phi: float, k: float) -> float:
    return math.log(2) * math.sqrt(k / phi)


def fraction(phi: float, k: float, interval: float) -> float:
    """The optimal share of the position for one order every `interval` seconds."""
    # (√(a² + 4a) − a) / 2 with a = (κΔ)², rearranged so that it neither cancels nor overflows.
    return 2 / (1 + math.hypot(1, 2 * math.sqrt(k / phi) / interval))


def gamma(
    *,
    lam: float,
    eta: float,
    second_moment: float,
    k: float,
    b: float,
    phi: float,
    r: float,
    s0: float,
) -> float:
    """The long-run reward per second."""
    return 2 * r * lam * eta * s0 - lam * second_moment * (b + 2 * math.sqrt(k * phi))


def cost_per_second(
    *, lam: float, second_moment: float, k: float, phi: float, interval: float, share: float
) -> float:
    """Of disposing of `share` of the position every `interval`, without permanent impact."""
    arriving = 2 * lam * second_moment * interval  # the variance that one interval adds
    before_order = arriving / (share * (2 - share))
    held = before_order - arriving / 2
    return k * before_order * (share / interval) ** 2 + phi * held


def phi_from_tolerance(risk_tolerance: float, sigma: float) -> float:
    return sigma**2 / (2 * risk_tolerance)


def assumed_sigma(price: float) -> float:
    return price * ASSUMED_YEARLY_VOLATILITY / math.sqrt(_SECONDS_A_YEAR)
