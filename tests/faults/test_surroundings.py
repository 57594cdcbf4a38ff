"""What shells, supervisors and log tools do to a keeper's signals and streams."""

import fcntl
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from keeper.daemon import schedule
from keeper.monitoring.streams import Outlet
from tests.support.anvil import wait_until
from tests.support.cli import COMMAND, environment

ASCII = {"LC_ALL": "C", "PYTHONUTF8": 0, "PYTHONCOERCECLOCALE": 0}


@pytest.fixture
def rig(make_rig):
    rig = make_rig("pool", real_time=True, settings={"interval": "200ms", "policy": "immediate"})

    def mine_at_once(call, forward):
        reply = forward(call)
        rig.call("evm_mine")
        return reply

    rig.proxy.faults["eth_sendRawTransaction"] = mine_at_once
    return rig


@contextmanager
def running(rig, script, **options):
    """`script` is a shell's, and "$@" in it is the keeper."""
    command = ["sh", "-c", script, "sh", *COMMAND, "run"]
    with subprocess.Popen(command, env=environment(**rig.environ()), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def sells_a_takeover(rig, process):
    rig.take_over(9000)
    wait_until(lambda: process.poll() is not None or not rig.position(), "the sale")
    return process.poll() is None


def full_pipe():
    read, write = os.pipe()
    os.write(write, b"\n" * fcntl.fcntl(write, fcntl.F_GETPIPE_SZ))
    return read, write


def holds_signals(process):
    """SIGHUP, and not every signal, as the C library does for a moment."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    mask = int(re.search(r"SigBlk:\s*(\w+)", status)[1], 16) << 1
    return mask >> signal.SIGHUP & 1 and not mask >> signal.SIGALRM & 1


def test_signals_from_the_first_moment_and_a_log_that_blocks_and_then_breaks(rig):
    read, write = full_pipe()
    with running(rig, 'exec "$@"', stdout=write, stderr=write) as process:
        os.close(write)
        while not holds_signals(process) and not rig.proxy.requests:
            assert process.poll() is None
            time.sleep(0.005)
        for _ in ("starting", "trading"):
            for name in ("HUP", "USR1", "USR2", "PIPE", "TTOU"):
                process.send_signal(signal.Signals[f"SIG{name}"])
            assert sells_a_takeover(rig, process)
        os.close(read)
        assert sells_a_takeover(rig, process)
        process.send_signal(signal.SIGQUIT)
        assert process.wait(60) == 0


def test_closed_streams_no_home_an_ascii_locale_and_a_deleted_working_directory(rig):
    script = 'mkdir gone; cd gone; rmdir ../gone; unset HOME; export {}; exec "$@" <&- >&- 2>&-'
    locale = " ".join(f"{name}={value}" for name, value in ASCII.items())
    with running(rig, script.format(locale)) as process:
        assert sells_a_takeover(rig, process)
        assert Path(f"/proc/{process.pid}/fd/2").readlink() == Path(os.devnull)
        process.terminate()
        assert process.wait(60) == 0


def test_a_locale_without_a_character_gets_its_escape():
    script = "from keeper.monitoring.streams import mend_streams; mend_streams(); print('\\u03c3')"
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment(**ASCII), capture_output=True, check=True
    )
    assert done.stdout == b"\\u03c3\n"


@pytest.mark.parametrize("blocking", [True, False])
def test_blocked_log_keeps_its_newest_lines_and_counts_the_rest(blocking):
    read, write = full_pipe()
    os.set_blocking(write, blocking)
    outlet = Outlet(write, "utf-8", limit=30)
    for number in range(100, 200):
        outlet.write(f"line {number}\n")
    assert outlet.take_lost() == 0  # nobody would read of it yet
    with os.fdopen(read) as pipe:
        lines = list(filter(str.strip, iter(pipe.readline, "line 199\n")))
        assert lines[-2:] == ["line 197\n", "line 198\n"]
        assert wait_until(outlet.take_lost, "the count") == 99 - len(lines)
    os.close(write)


def test_full_disk_loses_lines_and_nothing_else():
    with Path("/dev/full").open("wb") as full, Path("log").open("wb") as file:
        outlet = Outlet(full.fileno(), "utf-8")
        outlet.write("lost\n")
        outlet.drain(60)
        os.dup2(file.fileno(), full.fileno())
        outlet.write("kept\n")
        outlet.drain(60)
    assert (Path("log").read_text(), outlet.take_lost()) == ("kept\n", 1)


def test_time_spent_suspended_is_not_a_hang(monkeypatch):
    job, began = schedule.Job("trade", print, every=1, patience=5), time.monotonic()
    watchdog, verdicts = schedule.Schedule([job]), []
    monkeypatch.setattr(schedule, "_JUMP_SECONDS", 1e9)
    for seconds in range(3600, 3609):
        monkeypatch.setattr(schedule.time, "monotonic", lambda now=began + seconds: now)
        verdicts.append(watchdog.supervise())
    assert (verdicts[:6], verdicts[-1]) == ([None] * 6, job)
