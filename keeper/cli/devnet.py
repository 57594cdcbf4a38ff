"""`keeper devnet`."""

import shlex
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from keeper.errors import BadInput, require_extra


def devnet(
    env_file: Annotated[Path, typer.Option(help="Where to write the settings for keeper run.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="On loopback; 0 takes a free one.")
    ] = 0,
    rpc_url: Annotated[
        str | None, typer.Option(help="Deploy on this development node instead.")
    ] = None,
    scenario: Annotated[str, typer.Option(help="calm, cascade or squeeze.")] = "calm",
    markets: Annotated[int, typer.Option(min=1, max=64, help="How many markets.")] = 1,
) -> None:
    """Serve a simulated exchange in real time, for keeper run to trade on."""
    require_extra("sim", "keeper devnet")
    from keeper.clock import SystemClock
    from keeper.monitoring.logs import configure_logs
    from keeper.sim.devnet import run_devnet
    from keeper.sim.scenarios import scenario_named
    from keeper.values import checked_url

    try:
        rpc_url = rpc_url and checked_url(rpc_url)
    except ValueError as error:
        raise BadInput(f"--rpc-url: {error}") from None
    if rpc_url and port:
        raise BadInput("--port is for the embedded node, and --rpc-url for another: give one")

    def ready(url: str) -> None:
        program = sys.argv[0] if Path(sys.argv[0]).name == "keeper" else "keeper"
        command = shlex.join([program, "run", "--env-file", str(env_file)])
        print(f"The {scenario} exchange is up on {'your node' if rpc_url else url}.")
        print(
            f"In another terminal:\n  {command}\n  {command} --live\nCtrl-C stops it.", flush=True
        )

    configure_logs(None, "warning", SystemClock())
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    run_devnet(env_file, port, rpc_url, scenario_named(scenario), markets, ready, stop)
