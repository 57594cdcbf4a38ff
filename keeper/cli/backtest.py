"""`keeper backtest`."""

import textwrap
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from keeper.cli.files import Columns, ContractSize, FlipSides, Symbol, Timezone, read_files
from keeper.cli.options import AsJson, ReportFile, duration, number
from keeper.cli.output import print_json, print_table, progress, warn
from keeper.errors import BadInput
from keeper.text import format_duration, format_number

if TYPE_CHECKING:
    from keeper.research.study import Study

_LARGEST = 1e30  # far past any real setting, and its square is still a float
_MAX_FEE_BPS = 10_000


def backtest(
    books: Annotated[Path, typer.Option(help="Book snapshots: CSV, JSON Lines or Parquet.")],
    liquidations: Annotated[Path, typer.Option(help="Liquidations, with the forced order's side.")],
    env_file: Annotated[
        Path | None,
        typer.Option(help="Trade as `keeper run` would with these settings. Flags win over them."),
    ] = None,
    market: Annotated[
        int | None, typer.Option(min=0, help="The id of the market whose settings to take.")
    ] = None,
    phi: Annotated[float | None, number("The penalty per second on the squared position.")] = None,
    risk_tolerance: Annotated[
        list[float] | None,
        typer.Option(
            help="In the quote currency, instead of --phi: phi = sigma² / (2 × this)."
            " Repeat it to set cost against risk."
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="Repeat it for several; a report is about the first. Default: the settings', or"
            " all."
        ),
    ] = None,
    interval: Annotated[
        float | None, duration("Time between decisions. Default: the settings', or 5s.")
    ] = None,
    fee_bps: Annotated[float, number("The taker's fee, in basis points.", zero=True)] = 0.0,
    gas_cost: Annotated[float, number("Per order, in the quote currency.", zero=True)] = 0.0,
    scale: Annotated[float, number("Multiply every liquidation by this.")] = 1.0,
    lot_size: Annotated[float, number("The smallest order: a power of ten, up to 1.")] = 0.00001,
    guards: Annotated[
        bool, typer.Option("--guards", help="Apply the daemon's default limits to every order.")
    ] = False,
    max_band_notional: Annotated[
        float | None, number("The most that cost-aware waits with.")
    ] = None,
    max_holding_time: Annotated[
        float | None, duration("The longest that cost-aware waits with a position.")
    ] = None,
    symbol: Symbol = None,
    columns: Columns = None,
    timezone: Timezone = None,
    contract_size: ContractSize = None,
    flip_sides: FlipSides = False,
    report: ReportFile = None,
    as_json: AsJson = False,
) -> None:
    """Replay a recording through the daemon's own decision code, and show cost and risk."""
    from keeper.cli.mandates import Flags, from_file, from_flags
    from keeper.research import backtest as research
    from keeper.research.account import Terms
    from keeper.research.study import study
    from keeper.research.verdict import SPLICED

    tolerances = list(dict.fromkeys(risk_tolerance or ()))
    if phi and tolerances:
        raise BadInput("give either --phi or --risk-tolerance, not both")
    for tolerance in tolerances:
        _check_magnitudes(risk_tolerance=tolerance)
    _check_magnitudes(phi=phi, interval=interval, gas_cost=gas_cost or None, scale=scale)
    if fee_bps >= _MAX_FEE_BPS:
        raise BadInput(f"--fee-bps is {fee_bps:g}, which is all of an order: 0.035% is 3.5")
    terms = Terms(fee_bps / 10_000, gas_cost, lot_size)
    flags = Flags(phi, next(iter(tolerances), None), interval, max_band_notional, max_holding_time)
    if env_file:
        plan = from_file(env_file, market, flags, policy or (), guards)
    elif market is None:
        plan = from_flags(flags, policy or (), guards)
    else:
        raise BadInput("--market chooses among the settings of --env-file: give that too")
    if report:
        from keeper.research.reports.page import check_report_path, write_report

        check_report_path(report)

    recording = read_files(
        books, None, liquidations, symbol, columns, timezone, contract_size, flip_sides, align=True
    )
    history = recording.history
    assert history.books is not None and history.takeovers is not None
    takeovers = replace(history.takeovers, size=history.takeovers.size * scale)
    replay = partial(
        research.backtest,
        *(history.books, takeovers),
        terms=terms,
        recalibration=plan.recalibration,
        track=partial(progress, label="Replaying"),
    )
    spliced = recording.spliced
    found = study(replay, plan.mandates, tolerances[1:])
    warnings = [*plan.warnings, *([SPLICED] if spliced else []), *found.warnings]
    for warning in warnings:
        warn(warning)
    warnings = recording.warnings + warnings

    mandate = next(iter(plan.mandates.values()))
    aversion = "phi" if mandate.phi else "risk tolerance"
    limits = "default limits" if guards else f"limits of {env_file}" if env_file else "no limits"
    setting = (
        f"Every {format_duration(mandate.interval)}, {aversion}"
        f" {format_number(mandate.phi or mandate.risk_tolerance)}, fee {fee_bps:g} bp,"
        f" gas {gas_cost:g}, scale {scale:g}, {limits}"
    )
    if as_json:
        print_json(_as_json(found) | {"warnings": warnings})
    else:
        _print(setting, found, spliced)
    if report:
        title = f"Back-test of {recording.symbol or liquidations.name}"
        replayed = replace(history, takeovers=found.runs[0].takeovers)
        notes = [setting, *(each for each in warnings if each != SPLICED)]
        write_report(
            *(report, title, found.runs, replayed, notes),
            spliced=spliced,
            frontier=found.frontier,
            limits=found.limits,
        )


def _as_json(found: "Study") -> dict[str, object]:
    return {
        "policies": {run.policy: run.totals() for run in found.runs},
        "limits": found.limits,
        "frontier": [
            {"policy": each.policy, "risk_tolerance": each.risk_tolerance, **each.totals}
            for each in found.frontier
        ],
    }


def _print(setting: str, found: "Study", spliced: bool) -> None:
    from keeper.research import tables
    from keeper.research.verdict import verdict

    shown = {
        setting: tables.paid_table(found.runs),
        "Risk": tables.risked_table(found.runs),
        "Limits: the share of decisions, and what each added": tables.limits_table(found.limits),
        "Cost against risk (--report plots it)": tables.frontier_table(found.frontier),
    }
    for title, (header, rows) in shown.items():
        if rows:
            print_table(title, rows, header)
    print(textwrap.fill(" ".join(verdict(found.runs, spliced)), 100, break_on_hyphens=False))


def _check_magnitudes(**flags: float | None) -> None:
    for name, value in flags.items():
        if value is not None and not 1 / _LARGEST <= value <= _LARGEST:
            flag = "--" + name.replace("_", "-")
            raise BadInput(f"{flag} is {value:g}: give a number from 1e-30 to 1e30")
