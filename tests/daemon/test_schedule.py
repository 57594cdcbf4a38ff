import itertools
import random
import statistics
import threading
import time
from datetime import UTC, datetime, timedelta

import pytest
import time_machine

from keeper.daemon.schedule import Job, Schedule
from tests.support.anvil import wait_until


@pytest.mark.parametrize(("jitter", "shortest", "longest"), [(0, 5, 5), (2, 4, 6), (5, 2.5, 7.5)])
def test_jitter_varies_the_gaps_and_keeps_their_mean(jitter, shortest, longest):
    random.seed(0)
    trigger, now = Job("trade", print, 5, 99, jitter=jitter).trigger(), datetime.now(UTC)
    gaps = [(trigger.get_next_fire_time(now, now) - now).total_seconds() for _ in range(5000)]
    assert (min(gaps), statistics.mean(gaps), max(gaps)) == pytest.approx(
        (shortest, 5, longest), abs=0.06
    )


@pytest.mark.parametrize("jump", [-120, 86_400])
def test_trading_keeps_its_pace_through_a_clock_jump_and_a_slow_calibration(jump):
    """No burst, and no stall: waiting out the jump would outlast `wait_until`."""
    runs, slow = [], threading.Event()
    jobs = [
        Job("trade", lambda: runs.append(time.monotonic()), 0.2, 99),
        Job("calibrate", lambda: slow.wait(60), 0.2, 99),
    ]
    with time_machine.travel(datetime.now(UTC)) as wall:
        schedule = Schedule(jobs)
        schedule.start()
        try:
            wait_until(lambda: len(runs) >= 2, "two ticks")
            wall.shift(timedelta(seconds=jump))
            wait_until(lambda: schedule.supervise() or len(runs) >= 8, "six more ticks")
        finally:
            slow.set()
            assert schedule.stop(30)
    assert min(later - earlier for earlier, later in itertools.pairwise(runs)) > 0.07
    assert runs[7] - runs[0] > 5 * 0.2
