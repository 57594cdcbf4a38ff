"""`keeper status`."""

import time
from typing import Annotated

import typer

from keeper.cli.options import AsJson, EnvFile
from keeper.cli.output import print_json, print_table
from keeper.cli.status_rows import headline, keeper_rows, legend, market_rows, market_title

Watch = Annotated[bool, typer.Option("--watch", help="Keep one live screen, until Ctrl-C.")]


def status(env_file: EnvFile = None, as_json: AsJson = False, watch: Watch = False) -> None:
    """Show positions, parameters, transactions, breakers and costs, from the store."""
    from keeper.operating.status import read_status
    from keeper.settings import load_settings

    settings = load_settings(env_file)
    if watch:
        from keeper.cli.watch import keep_watching

        keep_watching(lambda: read_status(settings, time.time(), trends=not as_json), as_json)
        return
    found = read_status(settings, time.time())
    if as_json:
        print_json(found)
        return
    print_table(headline(found), keeper_rows(found))
    for market in found["markets"]:
        print_table(market_title(market), market_rows(market, found["paper"]))
    print(legend(found))
