"""The finite-horizon and discounted solutions, in forms that neither overflow nor cancel.

Both value functions are h₀ − (b/2 + g)q², with the control ν* = gq/k. A takeover adds ζ² to q² on
average, so h₀ needs E[ζ²] where the paper prints η²; g does not depend on the takeovers.
"""

import math
from typing import NamedTuple

from keeper.errors import BadInput
from keeper.model.closed_forms import kappa


class Coefficients(NamedTuple):
    speed: float  # g/k: the optimal rate per unit of position
    curvature: float  # g
    accrued: float  # g summed over the seconds to come, discounted where the problem is


def finite_horizon(*, k: float, b: float, phi: float, horizon: float, alpha: float) -> Coefficients:
    """Solves g′ = φ − g²/k over the time left, from g = α − b/2."""
    at_end, steady, speed = alpha - b / 2, math.sqrt(k) * math.sqrt(phi), kappa(phi, k)
    tanh = math.tanh(speed * horizon)
    if not k and at_end >= 0:
        return Coefficients(math.inf, 0.0, 0.0)
    # ∫g = k ln(cosh κT + (at_end / steady) sinh κT) = k ln(e^κT (1 + shift))
    if not k or (shift := (at_end / steady - 1) * tanh / (1 + tanh)) <= -1:
        raise BadInput(
            f"with alpha = {alpha:g} the model earns without limit from its own price impact: "
            f"raise alpha to b/2 = {b / 2:g} or more"
        )
    ratio = (at_end / steady + tanh) / (1 + tanh) / (1 + shift)
    return Coefficients(speed * ratio, steady * ratio, steady * horizon + k * math.log1p(shift))


def discounted(*, k: float, b: float, phi: float, discount: float) -> Coefficients:
    """Solves g²/k + βg = φ − βb/2 for its larger root."""
    urgency = phi - discount * b / 2
    if (square := k * discount**2 + 4 * urgency) < 0:
        raise BadInput(
            f"with discount = {discount:g} the model earns without limit from its own price "
            f"impact: lower discount to 2·phi/b = {2 * phi / b:g} or less"
        )
    if not k:
        return Coefficients(math.inf if urgency else 0.0, 0.0, 0.0)
    speed = 2 * urgency / math.sqrt(k) / (math.sqrt(square) + math.sqrt(k) * discount)
    return Coefficients(speed, k * speed, k * speed / discount)
