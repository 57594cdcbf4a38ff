"""`keeper backtest`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from keeper.cli.files import Columns, ContractSize, FlipSides, Symbol, Timezone, read_files
from keeper.cli.options import AsJson, ReportFile, duration, number
from keeper.cli.output import print_json, print_table, warn
from keeper.errors import BadInput
from keeper.text import format_duration

_LARGEST = 1e30  # far past any real setting, and its square is still a float
_MAX_FEE_BPS = 10_000


def backtest(
    books: Annotated[Path, typer.Option(help="Book snapshots: CSV, JSON Lines or Parquet.")],
    liquidations: Annotated[Path, typer.Option(help="Liquidations, with the forced order's side.")],
    phi: Annotated[float | None, number("The penalty per second on the squared position.")] = None,
    risk_tolerance: Annotated[
        float | None, number("In the quote currency, instead of --phi: phi = sigma² / (2 × this).")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(help="Repeat it for several; a report is about the first. Default: all."),
    ] = None,
    interval: Annotated[float, duration("Time between decisions.")] = 5.0,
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
    """Replay one recording through every policy, with the daemon's own decision code."""
    from keeper.decision.desk import Mandate
    from keeper.decision.limits import DEFAULT_LIMITS, Limits
    from keeper.model.policies import POLICY_NAMES, make_policy
    from keeper.research import backtest as research

    if (phi is None) == (risk_tolerance is None):
        raise BadInput("give either --phi or --risk-tolerance; `keeper calibrate` helps to choose")
    _check_magnitudes(
        phi=phi, risk_tolerance=risk_tolerance, interval=interval, gas_cost=gas_cost, scale=scale
    )
    if fee_bps >= _MAX_FEE_BPS:
        raise BadInput(f"--fee-bps is {fee_bps:g}, which is all of an order: 0.035% is 3.5")
    terms = research.Terms(fee_bps / 10_000, gas_cost, lot_size)
    limits = DEFAULT_LIMITS if guards else Limits()
    policies = {
        name: make_policy(name, max_band_notional, max_holding_time)
        for name in policy or POLICY_NAMES
    }
    mandates = {
        name: Mandate(rule, limits, interval, phi, risk_tolerance)
        for name, rule in policies.items()
    }
    if report:
        from keeper.research.reports.page import check_report_path, write_report

        check_report_path(report)

    recording = read_files(
        books, None, liquidations, symbol, columns, timezone, contract_size, flip_sides, align=True
    )
    history = recording.history
    assert history.books is not None and history.takeovers is not None
    takeovers = replace(history.takeovers, size=history.takeovers.size * scale)
    runs, warnings = research.backtest(history.books, takeovers, mandates, terms)
    for warning in warnings:
        warn(warning)
    warnings = recording.warnings + warnings

    aversion = f"phi {phi:g}" if phi else f"risk tolerance {risk_tolerance:g}"
    setting = (
        f"Every {format_duration(interval)}, {aversion}, fee {fee_bps:g} bp, gas {gas_cost:g},"
        f" scale {scale:g}, guards {'on' if guards else 'off'}"
    )
    totals = {run.policy: run.totals() for run in runs}
    if as_json:
        print_json({"policies": totals, "warnings": warnings})
    else:
        header = "policy", "cost", "execution cost", "inventory penalty", "orders", "max position"
        print_table(setting, [(name, *row.values()) for name, row in totals.items()], header)
    if report:
        title = f"Back-test of {recording.symbol or liquidations.name}"
        replayed = replace(history, takeovers=runs[0].takeovers)
        write_report(report, title, runs, replayed, [setting, *warnings])


def _check_magnitudes(**flags: float | None) -> None:
    for name, value in flags.items():
        if value and not 1 / _LARGEST <= value <= _LARGEST:
            flag = "--" + name.replace("_", "-")
            raise BadInput(f"{flag} is {value:g}: give a number from 1e-30 to 1e30")
