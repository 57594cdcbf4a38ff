"""Many live ticks against a scripted node: memory, tick time and the store must level off."""

import argparse
import os
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.scripted_node import ADDRESS, ScriptedNode
from keeper.clock import VirtualClock
from keeper.daemon.assembly import assemble
from keeper.monitoring.logs import configure_logs
from keeper.settings import load_settings
from keeper.store.ledger import Ledger
from tests.support.venue_lab import KEY, SIGNER

RETENTION_TICKS, CALIBRATION_TICKS = 17_280, 60


def cpu_seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def soak(keeper, node, clock, ticks):
    """A row for each tenth."""
    for tenth in range(1, 11):
        seconds, yardstick = [], []
        for tick in range(ticks // 10):
            clock.advance(5)
            node.mine()
            seconds.append(cpu_seconds(keeper.tick))
            # Fixed work, because a shared machine's own speed drifts over such a run.
            yardstick.append(cpu_seconds(lambda: sum(range(5000))))
            keeper.follower.run()
            keeper.alerts.check()
            if tick % CALIBRATION_TICKS == 0:
                keeper.calibrator.run()
        assert keeper.vitals.healthy
        assert Ledger(keeper.database).totals(1).position == node.position
        yield (
            tenth * ticks // 10,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            statistics.mean(seconds) * 1000,
            sum(seconds) / sum(yardstick),
            keeper.database.path.stat().st_size / 2**20,
            keeper.database.value("SELECT count(*) FROM books"),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=100_000)
    clock = VirtualClock()
    node, rows = ScriptedNode(clock, SIGNER.address), []
    with tempfile.TemporaryDirectory() as folder, Path(os.devnull).open("w") as nowhere:
        settings = {
            "chain_id": "31337",
            "contract": ADDRESS,
            "markets": "1",
            "risk_tolerance": "100",
        }
        settings |= {
            "mode": "live",
            "private_key": KEY.hex(),
            "state_dir": folder,
            "retention": "1d",
        }
        environ = {f"KEEPER_{name.upper()}": value for name, value in settings.items()}
        configure_logs("json", "info", clock, nowhere)
        with assemble(load_settings(Path(os.devnull), environ), clock, [node.connect]) as keeper:
            keeper.tick()
            print("  ticks  peak MB  ms a tick  yardsticks  store MB   books")
            for row in soak(keeper, node, clock, parser.parse_args().ticks):
                rows.append(row)
                print("{:7} {:8.1f} {:10.2f} {:11.1f} {:9.1f} {:7}".format(*row), flush=True)
            fills = keeper.vitals.fills.total()
    # Warm-up is the first fifth, by when a day's retention has filled.
    memory, tick = (rows[-1][column] / rows[1][column] - 1 for column in (1, 3))
    print(f"{fills:,} fills. After warm-up: memory {memory:+.1%}, tick time {tick:+.1%}")
    sys.exit(memory >= 0.1 or rows[-1][5] > RETENTION_TICKS + CALIBRATION_TICKS)


if __name__ == "__main__":
    main()
