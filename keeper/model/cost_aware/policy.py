"""The policy: wait inside the band, and leave what the solution cannot answer to `ergodic`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from keeper.market import MarketState
from keeper.model.cost_aware.inflows import fit_inflows
from keeper.model.cost_aware.orders import Costs, best_orders, fit_to_book
from keeper.model.cost_aware.solver import Solution, solve
from keeper.model.estimators import Unknown
from keeper.model.history import Flow
from keeper.model.policy import Parameters, Policy, Recent, Target
from keeper.model.rules import Ergodic


@dataclass(frozen=True)
class CostAware(Policy):
    max_band_notional: float | None = None
    max_holding_time: float | None = None
    solution: Solution | str = "too little data: nothing is fitted yet"  # or why there is none

    def refit(self, takeovers: Flow, state: MarketState, parameters: Parameters) -> "CostAware":
        if state.mark <= 0:
            return replace(self, solution="too little data: no mark price to put on the fee")
        try:
            with np.errstate(all="raise", under="ignore"):
                inflows = fit_inflows(takeovers, state.time, parameters.interval)
                solution = solve(inflows, Costs.of(state, parameters), state.size)
        except Unknown as why:
            return replace(self, solution=str(why))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            return replace(self, solution=f"the solve failed: {error}")
        return replace(self, solution=solution)

    def taught_by(self, other: Policy) -> Policy:
        return replace(self, solution=other.solution) if isinstance(other, CostAware) else self

    def target(self, state: MarketState, parameters: Parameters, recent: Recent) -> Target:
        solution, units, held = self.solution, state.market.units, abs(state.size)
        ergodic = Ergodic().target(state, parameters, recent)
        if isinstance(solution, str):
            return ergodic._replace(fallback=solution)
        if held > solution.positions[-1]:
            return ergodic._replace(fallback="the position is off the solution's grid")
        if parameters.k and not solution.costs.impact:
            return ergodic._replace(fallback="too little data: it was solved without a book slope")

        # The fee stays as it was solved for. It follows the price, so against the outlook's older
        # fee a rise would look like a reason to wait, though later orders will pay it too.
        costs = replace(solution.costs, per_order=parameters.gas_cost)
        phase, burst = solution.inflows.burst(recent.inflows, state.time, parameters.interval)
        side = int(burst * state.position < 0)
        band, lots = solution.band(phase, side, costs.per_order), 0
        if held > band:
            outlook = solution.outlook(phase, side)
            (kept,), (saved,) = best_orders(np.array([held]), outlook, costs)
            if saved > costs.per_order:
                refills = parameters.refill_intervals
                size = fit_to_book(held - kept, state, outlook, costs.fee, refills)
                lots = max(units.lots(size), 1)
            else:
                band = held  # its edge lies between two points of the table

        allowed = self._allowed_lots(state, recent)
        if allowed is None:
            return Target(lots, band)
        pace = max(ergodic.lots, units.lots(min(costs.smallest_slice, held)))
        forced = min(abs(state.position) - allowed, pace)
        return Target(max(lots, forced), min(band, units.size(allowed)))

    def _allowed_lots(self, state: MarketState, recent: Recent) -> int | None:
        """The most that the operator lets the policy wait with."""
        since, longest = recent.held_since, self.max_holding_time
        if since is not None and longest is not None and state.time - since >= longest:
            return 0
        if self.max_band_notional is None:
            return None
        return math.floor(state.market.units.lots_worth(self.max_band_notional, state.mark))
