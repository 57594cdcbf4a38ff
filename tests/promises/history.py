"""What happened to the keeper whose state is in release_state/.

The first release wrote that folder, and it is never written again. From a checkout of 85395f7:

    PYTHONPATH=. .venv/bin/python PATH/TO/history.py OUT
"""

import json
import os
import shutil
import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

from typer.testing import CliRunner

from keeper.cli import app
from tests.support.rig import INTERVAL, Rig
from tests.support.venue_lab import BTC, ETH

MARKETS = ETH, BTC
_TAKEOVERS = [{1: [9000], 2: [7000]}, {1: [-6000]}, {}, {1: [8000]}, {1: [-7000]}, {1: [6000]}, {}]
PAUSED_LOTS, LAST_LOTS = 5500, 40_000


def play(rig, tick):
    """The market's part. It ends with an order that no block has taken."""
    steps = [{}, *_TAKEOVERS, {1: [LAST_LOTS], 2: [PAUSED_LOTS]}]
    for number, takeovers in enumerate(steps):
        rig.wait(INTERVAL - 2)
        rig.call("evm_mine")
        rig.quote(takeovers=takeovers, trades={1: [100 * (number - 3) + 7]})
        tick(number - len(steps))


def _write(out):
    def keeper(line, **changes):
        done = CliRunner().invoke(app, f"{line} --json", env=rig.environ(**changes))
        return json.loads(done.stdout)

    def tick(step):
        if step == -6:
            keeper("resume")  # which marks both breakers as reset
        if step == -2:
            keeper("pause --market 2")
        rig.tick()
        if step == -1:
            rig.keeper.calibrator.run()

    socket.gethostname, os.getpid = lambda: "host", lambda: 1
    said = {}
    for mode in ("dry-run", "live"):
        # The chain is the same each time, until the live keeper sends.
        with Rig("pool", out / "work", markets=MARKETS) as rig:
            (out / "work/state/paused-2").unlink(missing_ok=True)
            play(rig.start(mode=mode), tick)
            rig.stop()
            said[mode] = keeper("status")
    keeper(f"export --symbol ETH --out {out / 'export'}")
    files = (
        f"--{name} {out / 'export' / name}.csv" for name in ("books", "trades", "liquidations")
    )
    said["calibrate"] = keeper(f"calibrate {' '.join(files)}")
    (out / "said.json").write_text(json.dumps(said, indent=1) + "\n")
    for path in (out / "work/state").iterdir():
        if path.suffix != ".sqlite":
            shutil.copy(path, out)
            continue
        with closing(sqlite3.connect(path)) as store:
            names = "application_id", "user_version", "journal_mode"
            lines = [f"PRAGMA {n} = {store.execute(f'PRAGMA {n}').fetchone()[0]};" for n in names]
            (out / f"{path.stem}.sql").write_text("\n".join([*lines, *store.iterdump(), ""]))
    shutil.rmtree(out / "work")


if __name__ == "__main__":
    _write(Path(sys.argv[1]).absolute())
