"""`keeper model`: the closed forms."""

import math
from typing import Annotated

import typer

from keeper import Model, Solution
from keeper.cli.options import AsJson, duration, number
from keeper.cli.output import Cell, print_json, print_table, warn
from keeper.errors import BadInput


def model(
    *,
    lam: Annotated[float, number("Takeovers per second, on each side.", "--lambda", zero=True)],
    eta: Annotated[float, number("Mean size of a takeover.")],
    size_std: Annotated[float, number("Standard deviation of that size.", zero=True)] = 0.0,
    k: Annotated[float, number("Temporary impact: slippage per unit of rate.", zero=True)],
    b: Annotated[float, number("Permanent impact: move in the mid per unit traded.", zero=True)],
    phi: Annotated[float, number("Penalty per second on the squared position.")],
    r: Annotated[float, number("Margin inherited per unit of notional.", zero=True)],
    s0: Annotated[float, number("The price.")],
    interval: Annotated[float, duration("Time between orders.")] = 1.0,
    position: Annotated[float, typer.Option(help="The position now; negative for a short.")] = 0.0,
    horizon: Annotated[float | None, duration("Also solve for this much time to go.")] = None,
    alpha: Annotated[
        float | None, number("Penalty on the squared position at the horizon.", zero=True)
    ] = None,
    discount: Annotated[float | None, number("Also solve for this discount per second.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print the optimal rate, the long-run reward and the break-even margin."""
    market = Model(lam=lam, eta=eta, size_std=size_std, k=k, b=b, phi=phi, r=r, s0=s0)
    results = {
        "kappa": (market.kappa, "optimal rate per unit of position, per second"),
        "half_life": (market.half_life, "of a position, in seconds"),
        "rate": (market.rate(position), f"to sell per second at a position of {position:g}"),
        "fraction": (market.fraction(interval), f"of the position to trade every {interval:g} s"),
        "gamma": (market.gamma, "long-run reward per second, before spread, fees and gas"),
        "gamma_paper": (market.gamma_paper, "the same if every takeover had the mean size"),
        "break_even_margin": (market.break_even_margin, "the r at which gamma is zero"),
        "max_leverage": (market.max_leverage, "one over that margin"),
    }
    solutions: dict[str, Solution | None] = {"finite_horizon": None, "discounted": None}
    if horizon is not None and alpha is not None:
        solutions["finite_horizon"] = market.finite_horizon(position, horizon=horizon, alpha=alpha)
    elif horizon is not None or alpha is not None:
        raise BadInput("--horizon and --alpha go together: give both or neither")
    if discount is not None:
        solutions["discounted"] = market.discounted(position, discount=discount)
    solved = {name: solution for name, solution in solutions.items() if solution}
    for name, solution in solved.items():
        if solution.rate * position < 0:
            warn(f"the {name} rate adds to the position, to gain from its own price impact")

    if as_json:
        values = {name: value for name, (value, _) in results.items()}
        print_json(values | solutions | {name: each._asdict() for name, each in solved.items()})
        return
    rows = [(name, _cell(value), meaning) for name, (value, meaning) in results.items()]
    print_table("In the long run", rows)
    if solved:
        print_table(
            f"At a position of {position:g}",
            [(name, *map(_cell, solution)) for name, solution in solved.items()],
            ("problem", "value", "rate"),
        )


def _cell(value: float) -> Cell:
    return value if math.isfinite(value) else "unlimited"
