"""`keeper run`."""

from typing import Annotated

import typer

from keeper.cli.options import EnvFile
from keeper.monitoring.streams import never_wait_for_streams
from keeper.signals import survive_signals


def run(
    env_file: EnvFile = None,
    live: Annotated[bool, typer.Option("--live", help="Sign and send real orders.")] = False,
) -> None:
    """Run the keeper: a dry run, unless --live or KEEPER_MODE=live."""
    survive_signals()
    never_wait_for_streams()

    from keeper.clock import SystemClock
    from keeper.monitoring.logs import configure_logs
    from keeper.settings import Mode, load_settings

    settings = load_settings(env_file)
    if live:
        settings = settings.model_copy(update={"mode": Mode.LIVE})
    configure_logs(settings.log_format, settings.log_level, SystemClock())

    from keeper.daemon.service import run_daemon

    run_daemon(settings)
