"""`keeper report` and `keeper export`."""

from pathlib import Path
from typing import Annotated

import typer

from keeper.cli.options import AsJson, EnvFile
from keeper.cli.output import print_json
from keeper.text import printable

StoredSymbol = Annotated[
    str | None, typer.Option(help="A market's symbol or id, if there are several.")
]


def report(
    env_file: EnvFile = None,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("keeper-report.html"),
    symbol: StoredSymbol = None,
    as_json: AsJson = False,
) -> None:
    """Write an HTML report on what the keeper did, from the store."""
    from keeper.research.reports.page import check_report_path
    from keeper.research.stored import stored_market, write_store_report
    from keeper.settings import load_settings

    check_report_path(out)
    settings = load_settings(env_file)
    with stored_market(settings, symbol) as (mode, database, market):
        write_store_report(out, f"{market.symbol}, {mode}", database, market, settings)
    _show(mode, [out], as_json)


def export(
    env_file: EnvFile = None,
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("keeper-export"),
    symbol: StoredSymbol = None,
    as_json: AsJson = False,
) -> None:
    """Write the store's books, trades and liquidations as files for calibrate and backtest."""
    from keeper.recordings import write_recording
    from keeper.research.stored import stored_market
    from keeper.settings import load_settings
    from keeper.store.records import Records

    settings = load_settings(env_file)
    with stored_market(settings, symbol) as (mode, database, market):
        history = Records(database).history(market)
    _show(mode, write_recording(history, market.symbol, out), as_json)


def _show(mode: str, files: list[Path], as_json: bool) -> None:
    if as_json:
        print_json({"mode": mode, "files": list(map(str, files))})
    else:
        print(printable(f"From the {mode} store: {', '.join(map(str, files))}"))
