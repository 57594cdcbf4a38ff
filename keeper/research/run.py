"""What a policy did on one market, in a back-test, a simulation or a real run."""

from dataclasses import dataclass, field

import numpy as np

from keeper.model.history import Floats, Flow


@dataclass(frozen=True)
class Run:
    policy: str
    # One entry per decision, in units of the asset, the quote currency and Unix seconds.
    time: Floats
    position: Floats  # when deciding
    mid: Floats
    band: Floats  # NaN without one
    penalty: Floats  # φq²Δ on what the decision left
    takeovers: Flow
    # One entry per order: its fill, signed, at the average price.
    fills: Flow
    fill_costs: Floats  # slippage, fee and gas
    expected_costs: Floats
    final_position: float
    closing_cost: float = 0.0  # of what a back-test leaves at its end
    fallbacks: dict[str, int] = field(default_factory=dict)  # why: decisions left to another rule

    def totals(self) -> dict[str, float]:
        execution_cost = float(self.fill_costs.sum()) + self.closing_cost
        inventory_penalty = float(self.penalty.sum())
        return {
            "cost": execution_cost + inventory_penalty,
            "execution_cost": execution_cost,
            "inventory_penalty": inventory_penalty,
            "orders": len(self.fill_costs),
            "max_position": float(np.abs(self.position).max(initial=0)),
        }
