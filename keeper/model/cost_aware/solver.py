"""Policy iteration for the least long-run cost per interval.

The state is the phase of the inflows and the position, signed so that the last inflow was
positive. A state's relative value is the frictionless problem's, which is a known multiple of q²,
plus a correction on a grid. Only the correction is interpolated, so a coarse grid is enough, and
without frictions the answer is the closed form.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from keeper.model.cost_aware.inflows import Inflows
from keeper.model.cost_aware.orders import Costs, Outlook, best_orders, bracket
from keeper.model.history import Floats

_STEPS = 48  # from flat to the grid's edge
_BAND_STEPS = 4 * _STEPS
_MAX_ITERATIONS = 80
_TOLERANCE = 1e-3  # of the cost per interval
_ROUNDING = 1e-12
_BAND_POWER = 1 / 3  # a Brownian inventory's band goes as φ to the minus this


@dataclass(frozen=True)
class Solution:
    """Tables start with the axes (phase, side); side 1 is against the last inflow."""

    inflows: Inflows
    costs: Costs
    cost_per_interval: float
    outlooks: Outlook
    positions: Floats
    savings: Floats  # the most that an order saves, before gas, at any of `positions` so far

    def outlook(self, phase: int, side: int) -> Outlook:
        return self.outlooks._replace(values=self.outlooks.values[phase, side])

    def band(self, phase: int, side: int, gas_cost: float) -> float:
        """The largest position up to which no order is worth its gas."""
        waiting = np.searchsorted(self.savings[phase, side], gas_cost, side="right")
        return float(self.positions[waiting - 1])

    def for_holding(self, holding: float) -> "Solution":
        """Without a solve: the frictionless part is exact, and the rest shrinks with the band."""
        if holding == self.costs.holding:
            return self
        costs = replace(self.costs, holding=holding)
        scale = (self.costs.holding / holding) ** _BAND_POWER
        nodes, values, _ = self.outlooks
        outlooks = Outlook(nodes * scale, values * scale, costs.frictionless + holding)
        positions, savings = self.positions * scale, self.savings * scale
        return replace(self, costs=costs, outlooks=outlooks, positions=positions, savings=savings)

    def serves(self, inflows: Inflows, costs: Costs, position: float) -> bool:
        """Whether that problem is so like this one that another solve would gain little."""
        old, was = self.inflows, self.costs
        pairs = (
            (inflows.rate, old.rate, 1.25),
            (inflows.mean_size, old.mean_size, 1.25),
            (inflows.second_moment, old.second_moment, 1.5),
            (inflows.turn_share, old.turn_share, 1.25),
            (costs.per_unit, was.per_unit, 1.1),
            (costs.impact, was.impact, 1.25),
            (costs.per_order, was.per_order, 2),
            (costs.holding, was.holding, 3),
        )
        return 2 * abs(position) < self.positions[-1] and all(
            max(one, other) <= factor * min(one, other) for one, other, factor in pairs
        )


class _Chain(NamedTuple):
    """From the position that a decision keeps to the next decision's state, for each phase."""

    grid: Floats
    arrive: Floats  # (phase, from, to); an inflow leads to phase 0
    stay: Floats
    move_on: Floats
    inflow_cost: Floats  # (phase, from): the part of the next value that is not on the grid


def solve(inflows: Inflows, costs: Costs, position: float = 0.0) -> Solution:
    """The grid reaches well past `position`, the largest inflow and the likely band."""
    # The band of a Brownian inventory with the same variance.
    band = (0.75 * costs.per_unit * inflows.rate * inflows.second_moment / costs.holding) ** (1 / 3)
    positions = _positions(inflows, band, position)
    nodes = positions[:: _BAND_STEPS // _STEPS]
    chain = _chain(inflows, costs, nodes)
    size, curvature = np.abs(chain.grid), costs.frictionless + costs.holding

    # Start too wide: a band narrows quickly, but widens by only one node an iteration.
    kept = np.tile(size - costs.share * np.maximum(size - 3 * band, 0), (len(chain.stay), 1))
    for _ in range(_MAX_ITERATIONS):
        paid = costs.per_order * (kept < size) + costs.trading(size - kept)
        paid += curvature * kept**2 - costs.frictionless * size**2
        values, cost = _evaluate(np.sign(chain.grid) * kept, paid, chain)
        outlooks = Outlook(nodes, _by_side(_expected(values, chain)), curvature)
        kept, saved = best_orders(nodes, outlooks, costs)
        kept = _on_grid(np.where(saved > costs.per_order, kept, nodes))
        waiting = _on_grid(outlooks.at(nodes))
        best = waiting - _on_grid(np.maximum(saved - costs.per_order, 0))
        # No policy's cost per interval is lower than this one's by more than the largest gap.
        gap = values + costs.frictionless * size**2 + cost - best
        if (gap <= _TOLERANCE * cost + _ROUNDING * np.abs(waiting)).all():
            savings = np.maximum.accumulate(best_orders(positions, outlooks, costs)[1], axis=-1)
            return Solution(inflows, costs, cost, outlooks, positions, savings)
    raise ArithmeticError(f"it did not settle in {_MAX_ITERATIONS} iterations")


def _positions(inflows: Inflows, band: float, position: float) -> Floats:
    """Evenly spaced near zero, and by a constant ratio far from it."""
    even = max(inflows.mean_size / 2, band / 4)
    reach = max(32 * inflows.sizes.max(), 4 * abs(position), 4 * band)
    positions: Floats = even * np.sinh(np.linspace(0, math.asinh(reach / even), _BAND_STEPS + 1))
    return positions


def _chain(inflows: Inflows, costs: Costs, nodes: Floats) -> _Chain:
    grid = np.append(-nodes[:0:-1], nodes)
    landing = grid[:, None] + inflows.sizes
    jump = _lottery(grid, landing, inflows.weights)
    added = costs.frictionless * (2 * grid * inflows.mean_size + inflows.second_moment)
    # What lands past the edge still has to be sold, or the edge would look like a free exit.
    added += costs.per_unit * np.maximum(landing - grid[-1], 0) @ inflows.weights
    # An inflow on the other side turns the sign convention round: q becomes ζ − q.
    same, other = inflows.same_side[:, None], inflows.other_side[:, None]
    return _Chain(
        grid,
        arrive=same[..., None] * jump + other[..., None] * jump[::-1],
        stay=1 - inflows.same_side - inflows.other_side - inflows.next_phase,
        move_on=inflows.next_phase,
        inflow_cost=same * added + other * added[::-1],
    )


def _lottery(grid: Floats, points: Floats, weights: Floats) -> Floats:
    """A transition matrix that splits each of a row's points between its two nearest nodes."""
    left, share = bracket(grid, points)
    rows, matrix = np.arange(len(grid))[:, None], np.zeros((len(grid), len(grid)))
    np.add.at(matrix, (rows, left), weights * (1 - share))
    np.add.at(matrix, (rows, left + 1), weights * share)
    return matrix


def _expected(values: Floats, chain: _Chain) -> Floats:
    quiet = chain.stay[:, None] * values + chain.move_on[:, None] * np.roll(values, -1, axis=0)
    expected: Floats = quiet + chain.arrive @ values[0] + chain.inflow_cost
    return expected


def _evaluate(kept: Floats, paid: Floats, chain: _Chain) -> tuple[Floats, float]:
    """A policy's relative values and its cost per interval.

    A phase leads only to itself, the next and phase 0. So, from the last phase back, each one's
    values are a linear map of (phase 0's values, the cost, 1), and no system is larger than the
    grid.
    """
    phases, count = kept.shape
    maps, identity = np.zeros((phases + 1, count, count + 2)), np.eye(count)
    for phase in reversed(range(phases)):
        after = chain.move_on[phase] * maps[phase + 1]
        after[:, :count] += chain.arrive[phase]
        after[:, -1] += chain.inflow_cost[phase]
        left, share = bracket(chain.grid, kept[phase])
        both = np.hstack((after, identity))
        both = both[left] * (1 - share[:, None]) + both[left + 1] * share[:, None]
        known, trade = both[:, :-count], both[:, -count:]
        known[:, -2] -= 1
        known[:, -1] += paid[phase]
        maps[phase] = np.linalg.solve(identity - chain.stay[phase] * trade, known)
    # Values are relative to a flat position in phase 0, whose unknown the cost takes over.
    system = identity - maps[0, :, :count]
    system[:, _STEPS] = -maps[0, :, -2]
    first = np.linalg.solve(system, maps[0, :, -1])
    cost, first[_STEPS] = float(first[_STEPS]), 0.0
    return maps[:-1] @ np.append(first, (cost, 1.0)), cost


def _by_side(on_grid: Floats) -> Floats:
    return np.stack((on_grid[:, _STEPS:], on_grid[:, _STEPS::-1]), axis=1)


def _on_grid(by_side: Floats) -> Floats:
    return np.hstack((by_side[:, 1, :0:-1], by_side[:, 0]))
