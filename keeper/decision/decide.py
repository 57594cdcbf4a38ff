"""The decision: one pure function for live trading, dry runs, simulations and back-tests."""

from typing import NamedTuple

from keeper.decision.guards import unfit_to_trade
from keeper.decision.hold import Hold, Reason
from keeper.decision.limits import Limit, Limits
from keeper.decision.sizing import size_order
from keeper.market import MarketState, Order
from keeper.model.policy import Parameters, Policy, Recent, Target


class Decision(NamedTuple):
    action: Order | Hold
    target: Target | None = None  # None where the policy was not asked
    binding_limit: Limit | None = None  # what blocked the order, or changed its size


def decide(
    state: MarketState, policy: Policy, parameters: Parameters, recent: Recent, limits: Limits
) -> Decision:
    if not state.position:
        return Decision(Hold(Reason.FLAT))
    if hold := unfit_to_trade(state, limits):
        return Decision(hold, binding_limit=hold.limit)
    target = policy.target(state, parameters, recent)
    action, binding_limit = size_order(target.lots, state, limits, parameters.worth_its_gas)
    return Decision(action, target, binding_limit)
