"""`keeper status`."""

import time
from typing import Any

from keeper.cli.options import AsJson, EnvFile
from keeper.cli.output import Cell, print_json, print_table
from keeper.text import format_duration, format_number


def status(env_file: EnvFile = None, as_json: AsJson = False) -> None:
    """Show positions, parameters, transactions, breakers and costs, from the store."""
    from keeper.operating.status import read_status
    from keeper.settings import load_settings

    found = read_status(load_settings(env_file), time.time())
    if as_json:
        print_json(found)
        return
    transactions, breakers = dict(found["transactions"]), found["breakers"]
    in_flight = transactions.pop("in_flight")
    counts = (
        f"{n} {name}" for name, n in transactions.items() if n or name in ("mined", "pending")
    )
    rows: list[tuple[Cell, Cell]] = [
        (
            "last tick",
            f"block {found['block']}, {_age(found['age'])} ago" if found["block"] else "none",
        ),
        ("pool balance", found["pool_balance"]),
        ("transactions", ", ".join(counts)),
        *(
            (f"nonce {each['nonce']}", f"{each['hashes'][-1]}, {_age(each['age'])} old")
            for each in in_flight
        ),
        ("gas in 24 h", breakers["gas_spent"]),
        (
            "breakers",
            breakers["tripped"] or f"clear, {breakers['consecutive_reverts']} reverts in a row",
        ),
    ]
    state = ("running" if found["running"] else "not running") + (
        ", paused" if found["paused"] else ""
    )
    print_table(f"The {found['mode']} keeper is {state}", rows)
    for market in found["markets"]:
        title = f"{market['symbol']} (market {market['id']}, {market['policy']})"
        print_table(title + (", paused" if market["paused"] else ""), _market_rows(market))


def _market_rows(market: dict[str, Any]) -> list[tuple[Cell, Cell]]:
    def listed(*names: str) -> str:
        return ", ".join(f"{name} {format_number(market[name])}" for name in names)

    costs = (format_number(market[name]) for name in ("realised_cost", "expected_cost"))
    position, notional = (format_number(market[name]) for name in ("position", "notional"))
    distance, time_to_exit = market["liquidation_distance"], market["time_to_exit"]
    rows = {
        "position": f"{position}, worth {notional}",
        "last decision": f"{market['decision']} {market['detail']}".strip(),
        "parameters": listed("phi", "k", "fraction", "sigma", "gamma"),
        "their age": _age(market["parameters_age"]),
        f"cost of {market['fills']} fills": "{} realised, {} predicted".format(*costs),
        "band": market["band"],
        "time to exit": time_to_exit and format_duration(time_to_exit),
        "to liquidation": None if distance is None else f"{distance:.2%}",
    }
    return [(name, value) for name, value in rows.items() if value is not None]


def _age(seconds: float | None) -> str:
    return "unknown" if seconds is None else format_duration(max(seconds, 0))
