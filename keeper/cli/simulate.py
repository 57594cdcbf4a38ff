"""`keeper simulate`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from keeper.cli.files import (
    BooksFile,
    Columns,
    ContractSize,
    FlipSides,
    LiquidationsFile,
    Symbol,
    Timezone,
    TradesFile,
    read_files,
)
from keeper.cli.options import AsJson, ReportFile, duration
from keeper.cli.output import print_json, print_table, progress, warn
from keeper.errors import BadInput, KeeperError, require_extra
from keeper.text import format_duration

if TYPE_CHECKING:
    from keeper.sim.world import Source


def simulate(
    scenario: Annotated[
        str | None, typer.Option(help="calm (the default), cascade or squeeze.")
    ] = None,
    duration: Annotated[float, duration("Simulated time.")] = 3600.0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")] = 0,
    policy: Annotated[str | None, typer.Option(help="As KEEPER_POLICY.")] = None,
    books: BooksFile = None,
    trades: TradesFile = None,
    liquidations: LiquidationsFile = None,
    symbol: Symbol = None,
    columns: Columns = None,
    timezone: Timezone = None,
    contract_size: ContractSize = None,
    flip_sides: FlipSides = False,
    env_file: Annotated[
        Path | None, typer.Option(help="Take risk aversion, limits and the interval from here.")
    ] = None,
    report: ReportFile = None,
    as_json: AsJson = False,
) -> None:
    """Run the real keeper on an embedded chain, in virtual time."""
    require_extra("sim", "keeper simulate")
    from keeper.model.estimators import estimate
    from keeper.model.policies import make_policy
    from keeper.research.reports.page import check_report_path
    from keeper.research.verdict import SPLICED
    from keeper.sim import simulation
    from keeper.sim.replay import ReplayedMarket
    from keeper.sim.scenarios import scenario_named
    from keeper.sim.synthetic import SyntheticMarket

    if policy:
        make_policy(policy)
    if report:
        check_report_path(report)
    source: Source
    spliced = False
    if books or trades or liquidations:
        if scenario:
            raise BadInput("--scenario and recorded files are two markets: give one")
        recording = read_files(
            books,
            trades,
            liquidations,
            symbol,
            columns,
            timezone,
            contract_size,
            flip_sides,
            align=True,
        )
        source = replay = ReplayedMarket(recording.history, recording.symbol)
        if spliced := recording.spliced:
            warn(SPLICED)
        if duration > replay.seconds:
            warn(f"the books end after {format_duration(replay.seconds)}, and so does the replay")
        name, duration, truth = "replay", min(duration, replay.seconds), {}
    else:
        name = scenario or "calm"
        source, truth = SyntheticMarket(1, scenario_named(name), seed), scenario_named(name).truth()

    track = partial(progress, label="Simulating")
    outcome = simulation.simulate(source, duration, env_file, policy, report, track, spliced)
    run = outcome.run
    result: dict[str, Any] = {
        "takeovers": len(run.takeovers.time),
        **run.totals(),
        "final_position": run.final_position,
        "expected_cost": float(run.expected_costs.sum()),
        "pool_gain": outcome.pool_gain,
        "ledger_matches": outcome.ledger_matches,
        "estimates": {
            name: {"value": found.value, "error": found.error, "true": truth.get(name)}
            for name, found in estimate(outcome.history).known.items()
        },
    }
    if as_json:
        print_json(result)
    else:
        _print(
            f"{format_duration(duration)} of {source.market.symbol} ({name}), policy {run.policy}",
            result,
        )
    if not outcome.ledger_matches:
        raise KeeperError("the keeper's ledger differs from the contract's: please report this")


def _print(title: str, result: dict[str, Any]) -> None:
    print_table(
        title,
        [
            ("positions taken over", result["takeovers"]),
            ("orders", result["orders"]),
            ("largest position", result["max_position"]),
            ("final position", result["final_position"]),
            ("execution cost", result["execution_cost"]),
            ("  as predicted", result["expected_cost"]),
            *((f"  {name}", result[name]) for name in ("fees", "slippage", "gas")),
            ("volume", result["volume"]),
            ("inventory penalty", result["inventory_penalty"]),
            ("price result", result["price_pnl"]),
            ("worst day", result["worst_day"]),
            ("realised risk", result["realised_risk"]),
            ("  as predicted", result["predicted_risk"]),
            ("the pool's gain", result["pool_gain"]),
            ("ledger = contract", "yes" if result["ledger_matches"] else "NO"),
        ],
    )
    if estimates := result["estimates"]:
        known = any(each["true"] for each in estimates.values())
        rows = [
            (name, each["value"], each["error"], each["true"] or "")[: 3 + known]
            for name, each in estimates.items()
        ]
        print_table(
            "Estimated from chain data",
            rows,
            ("", "estimate", "standard error", "true")[: 3 + known],
        )
