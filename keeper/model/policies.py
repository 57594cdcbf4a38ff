"""Policies by the names that users give them."""

from keeper.errors import BadInput
from keeper.model.cost_aware import CostAware
from keeper.model.policy import Policy
from keeper.model.rules import Ergodic, Half, Immediate, Twap, Vega

POLICY_NAMES = ("ergodic", "immediate", "half", "twap", "vega", "cost-aware")


def make_policy(
    name: str, max_band_notional: float | None = None, max_holding_time: float | None = None
) -> Policy:
    """The two limits bind `cost-aware`, the only policy that has a band."""
    cost_aware = CostAware(max_band_notional, max_holding_time)
    policies = (Ergodic(), Immediate(), Half(), Twap(), Vega(), cost_aware)
    if name not in POLICY_NAMES:
        raise BadInput(f"there is no policy {name!r}: choose one of {', '.join(POLICY_NAMES)}")
    return policies[POLICY_NAMES.index(name)]
