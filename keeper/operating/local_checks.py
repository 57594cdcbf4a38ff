"""What `doctor` can tell without the chain. Each check speaks only if it has found something."""

import time
from collections.abc import Iterator
from contextlib import closing

from keeper.daemon.reloading import is_reloadable
from keeper.errors import KeeperError
from keeper.operating.doctor import Finding
from keeper.operating.status import stored_breakers
from keeper.settings import Mode, Settings
from keeper.settings.catalogue import variable
from keeper.settings.listing import UNSET, listing, slips
from keeper.store.in_force import in_force, shown_in_force
from keeper.store.state_dir import ALL, StateDir


def local_findings(settings: Settings, mode: Mode) -> Iterator[Finding]:
    for doubt in (*settings.notes, *slips(settings)):
        yield Finding("settings", "warning", doubt)
    state_dir = StateDir(settings.state_dir)
    try:
        yield from _pauses(state_dir.paused())
        if state_dir.store(mode).exists():
            yield from _stored(settings, state_dir, mode)
    except KeeperError as error:
        yield Finding("store", "warning", str(error))


def _pauses(paused: set[str]) -> Iterator[Finding]:
    if ALL in paused:
        yield Finding("pause", "warning", "every market is paused: keeper resume ends that")
    for market in sorted(paused - {ALL}):
        detail = f"market {market} is paused: keeper resume --market {market} ends that"
        yield Finding("pause", "warning", detail)


def _stored(settings: Settings, state_dir: StateDir, mode: Mode) -> Iterator[Finding]:
    running = state_dir.is_running(mode)
    with closing(state_dir.open_store(mode, read_only=True)) as database:
        breakers = stored_breakers(database, in_force(settings, database, running), time.time())
        theirs = shown_in_force(database) if running else {}
    if breakers.tripped:
        yield Finding("breaker", "warning", f"it has tripped: {breakers.tripped}")
    ours = {name: entry.shown for name, entry in listing(settings).items()}
    if theirs and (
        others := [
            f"{variable(name)}={theirs.get(name, UNSET)}"
            for name in ours | theirs
            if is_reloadable(name) and ours.get(name) != theirs.get(name)
        ]
    ):
        detail = f"the running keeper has {', '.join(others)}: reload it to apply those given here"
        yield Finding("settings", "warning", detail)
