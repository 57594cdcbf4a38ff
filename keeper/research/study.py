"""What several back-tests show together: risk against cost, and what each limit costs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from keeper.decision.desk import Mandate
from keeper.decision.limits import Limits
from keeper.research.backtest import Backtest
from keeper.research.run import EFFECTS, Run

ALL_LIMITS = "all"
CHANGES = "cost", "execution_cost", "realised_risk"
_OFF = Limits()

Replay = Callable[[Mapping[str, Mandate]], Backtest]
Figures = dict[str, float]


class Point(NamedTuple):
    policy: str
    risk_tolerance: float
    totals: Figures


class Study(NamedTuple):
    runs: list[Run]
    warnings: list[str]
    frontier: list[Point]  # empty without several tolerances
    # By policy and limit: the share of decisions for each of EFFECTS, and what it added to CHANGES.
    limits: dict[str, dict[str, Figures]]


def study(replay: Replay, mandates: Mapping[str, Mandate], tolerances: Sequence[float]) -> Study:
    """`tolerances` are to be tried beside the mandates' own."""
    further = {
        f"{name} at a tolerance of {tolerance:,.15g}": (name, tolerance)
        for name in mandates
        for tolerance in tolerances
    }
    varied = {key: replace(mandates[n], risk_tolerance=at) for key, (n, at) in further.items()}
    every, warnings = replay({**mandates, **varied})
    runs, frontier = every[: len(mandates)], []
    if tolerances:
        points = [(name, each.risk_tolerance or 0.0) for name, each in mandates.items()]
        points += further.values()
        frontier = [Point(*at, run.totals()) for at, run in zip(points, every, strict=True)]
        frontier.sort(key=lambda point: (list(mandates).index(point.policy), point.risk_tolerance))
    limited = [run for run in runs if mandates[run.policy].limits != _OFF]
    return Study(runs, warnings, frontier, _limit_costs(replay, mandates, limited))


def _limit_costs(
    replay: Replay, mandates: Mapping[str, Mandate], runs: Sequence[Run]
) -> dict[str, dict[str, Figures]]:
    """A limit's cost is what a run without it saves. Another may then bind, so they do not add."""
    lifted = {}
    for run in runs:
        mandate = mandates[run.policy]
        for name in _bound_by(run) & {each.name for each in fields(Limits)}:
            without = replace(mandate.limits, **{name: getattr(_OFF, name)})
            lifted[f"{run.policy} {name}"] = replace(mandate, limits=without)
            lifted[f"{run.policy} {ALL_LIMITS}"] = replace(mandate, limits=_OFF)
    free = {run.policy: run.totals() for run in replay(lifted).runs} if lifted else {}

    def figures(run: Run, name: str) -> Figures:
        totals, decisions = run.totals(), int(np.count_nonzero(run.position))
        shares = dict.fromkeys(EFFECTS, 0.0)
        for (limit, effect), count in run.bound.items():
            if name in (limit, ALL_LIMITS):
                shares[effect] += count / decisions
        # The book's depth cannot be lifted, so it has no cost of its own.
        unlifted = totals if name == ALL_LIMITS else dict.fromkeys(CHANGES, np.nan)
        without = free.get(f"{run.policy} {name}", unlifted)
        return shares | {change: totals[change] - without[change] for change in CHANGES}

    return {
        run.policy: {name: figures(run, name) for name in (*sorted(_bound_by(run)), ALL_LIMITS)}
        for run in runs
    }


def _bound_by(run: Run) -> set[str]:
    return {limit.value for limit, _ in run.bound}
