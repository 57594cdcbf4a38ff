"""Pausing and resuming, from another process than the keeper's."""

from contextlib import closing

from keeper.errors import BadInput
from keeper.market import market_named
from keeper.settings import Mode, Settings
from keeper.store.database import Database
from keeper.store.intents import Intents
from keeper.store.ledger import Ledger
from keeper.store.state_dir import ALL, StateDir


def pause(settings: Settings, market: str | None) -> None:
    state_dir = _state_dir(settings)
    state_dir.set_paused(_switch(settings, market), True)


def resume(settings: Settings, market: str | None) -> None:
    """Resuming everything also resets the breakers."""
    state_dir = _state_dir(settings)
    if market is not None:
        if ALL in state_dir.paused():
            raise BadInput("every market is paused: run keeper resume without --market")
        state_dir.set_paused(_switch(settings, market), False)
        return
    if state_dir.store(Mode.LIVE).exists():
        with closing(Database(state_dir.store(Mode.LIVE))) as database:
            Intents(database).reset_breakers()
    for switch in state_dir.paused():
        state_dir.set_paused(switch, False)


def _state_dir(settings: Settings) -> StateDir:
    # From the wrong directory, a pause would succeed and stop nothing.
    if not settings.contract and not settings.state_dir.is_dir():
        raise BadInput(
            f"no keeper has run in {settings.state_dir}: check KEEPER_STATE_DIR and --env-file"
        )
    return StateDir(settings.state_dir)


def _switch(settings: Settings, market: str | None) -> str:
    if market is None or market in map(str, settings.markets):
        return market or ALL
    with closing(StateDir(settings.state_dir).existing_store(settings.mode)[1]) as database:
        return str(market_named(Ledger(database).markets(), market, "--market").id)
