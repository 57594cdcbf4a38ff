"""The decision: one pure function for live trading, dry runs, simulations and back-tests."""

from typing import NamedTuple

from keeper.decision.guards import unfit_to_trade
from keeper.decision.hold import Hold, Reason
from keeper.decision.limits import Limits
from keeper.decision.sizing import size_order
from keeper.market import MarketState, Order
from keeper.model.policy import Parameters, Policy, Recent, Target


class Decision(NamedTuple):
    action: Order | Hold
    target: Target | None = None  # None where the policy was not asked


def decide(
    state: MarketState, policy: Policy, parameters: Parameters, recent: Recent, limits: Limits
) -> Decision:
    if not state.position:
        return Decision(Hold(Reason.FLAT))
    if hold := unfit_to_trade(state, limits):
        return Decision(hold)
    target = policy.target(state, parameters, recent)
    return Decision(size_order(target.lots, state, limits), target)
