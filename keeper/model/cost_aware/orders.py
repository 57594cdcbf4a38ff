"""The best order now, given what each position that it could leave is going to cost."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from keeper.market import MarketState
from keeper.model.closed_forms import fraction
from keeper.model.history import Floats
from keeper.model.policy import Parameters

# Whoever can fake depth must not be able to make the keeper dump its position.
MAX_BOOK_FACTOR = 4.0


@dataclass(frozen=True)
class Costs:
    """An order of x that leaves y costs per_order + per_unit·x + impact·x² + holding·y²."""

    per_order: float
    per_unit: float
    impact: float
    holding: float
    fee: float = 0.0  # the part of per_unit that a book does not show

    @classmethod
    def of(cls, state: MarketState, parameters: Parameters) -> Self:
        fee = state.fee_rate * state.market.units.price(state.mark)
        # A line through a convex book can start below zero, but no order is ever paid for.
        per_unit = max(fee + max(parameters.book_intercept, 0.0), 0.0)
        impact, holding = parameters.k / parameters.interval, parameters.phi * parameters.interval
        return cls(parameters.gas_cost, per_unit, impact, holding, fee)

    @property
    def share(self) -> float:
        """The closed form's fraction."""
        return fraction(self.holding, self.impact, 1.0)

    @property
    def frictionless(self) -> float:
        """Without gas or a cost per unit, a position q costs this times q² in all."""
        return self.impact * self.share

    @property
    def smallest_slice(self) -> float:
        """Slicing any finer costs more gas than it saves impact."""
        return math.sqrt(self.per_order / self.impact) if self.impact else math.inf

    def trading(self, size: Floats) -> Floats:
        return size * (self.per_unit + self.impact * size)


class Outlook(NamedTuple):
    """What keeping y costs from now on: curvature·y², plus `values` joined by straight lines."""

    nodes: Floats
    values: Floats  # the last axis follows `nodes`
    curvature: float

    def at(self, kept: Floats) -> Floats:
        left, share = bracket(self.nodes, kept)
        values = self.values[..., left] * (1 - share) + self.values[..., left + 1] * share
        return values + self.curvature * kept**2


def bracket(nodes: Floats, points: Floats) -> tuple[np.ndarray, Floats]:
    """The node to the left of each point, and how far the point lies towards the next."""
    left = np.searchsorted(nodes[1:-1], points)
    return left, np.clip((points - nodes[left]) / (nodes[left + 1] - nodes[left]), 0, 1)


def best_orders(held: Floats, outlook: Outlook, costs: Costs) -> tuple[Floats, Floats]:
    """For each position: what to keep, and what that saves over waiting, before gas.

    The cost is a parabola between two nodes, so what is kept need not lie on one.
    """
    nodes, values, curvature = outlook
    position, start = held[:, None], nodes[:-1]
    slope = (np.diff(values) / np.diff(nodes))[..., None, :]
    vertex = (costs.per_unit + 2 * costs.impact * position - slope) / (costs.impact + curvature) / 2
    kept = np.minimum(np.maximum(vertex, start), np.minimum(nodes[1:], position))
    later = values[..., None, :-1] + slope * (kept - start) + curvature * kept**2
    total = np.where(start <= position, costs.trading(position - kept) + later, np.inf)
    kept = np.take_along_axis(kept, total.argmin(axis=-1)[..., None], -1)[..., 0]
    return kept, np.where(kept < held, outlook.at(held) - total.min(axis=-1), 0.0)


def fit_to_book(
    planned: float, state: MarketState, outlook: Outlook, fee: float, refills: float
) -> float:
    """Enlarge an order planned for the average book, if the book is better than that now.

    A worse book does not shrink it. The outlook expects the average to be back in one interval,
    but in a cascade the book stays thin, and waiting for it costs more than it saves.
    """
    units, held = state.market.units, abs(state.size)
    levels = np.array(state.book.bids if state.position > 0 else state.book.asks, dtype=float)
    prices, offered = levels[:, 0] * units.price(1), levels[:, 1] * units.size(1)
    half_spread = abs(prices[0] - units.price(state.book.mid or state.mark))
    per_unit = half_spread + np.abs(prices - prices[0]) * refills + fee
    depth, paid = np.append(0, offered.cumsum()), np.append(0, (offered * per_unit).cumsum())

    most = min(planned * MAX_BOOK_FACTOR, held, depth[-1])
    if most <= planned:
        return planned
    corners = np.unique(np.clip(np.append(depth, held - outlook.nodes), planned, most))
    straight = np.interp(corners, depth, paid) + np.interp(held - corners, *outlook[:2])
    vertices = held - np.diff(straight) / np.diff(corners) / (2 * outlook.curvature)
    sizes = np.clip(vertices, corners[:-1], corners[1:])
    return float(sizes[np.argmin(np.interp(sizes, depth, paid) + outlook.at(held - sizes))])
