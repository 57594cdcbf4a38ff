"""A real anvil process on loopback."""

import os
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

_PACKAGES = Path(__file__).parents[2] / "tools/npm/node_modules/@foundry-rs"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=60):
    """The limit only ends a test that would hang; it is not a claim about speed."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def binary():
    """The platform's own is run directly: npm's wrapper hides failures."""
    if not (found := next(_PACKAGES.glob("anvil-*/bin/anvil"), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("anvil is missing: run make test")
    return found


@contextmanager
def anvil(*options):
    """Yields its URL."""
    port = free_port()
    command = [binary(), "--host", "127.0.0.1", "--port", str(port), "--prune-history", "64"]
    with subprocess.Popen([*command, "--silent", *options], stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: listens(port), "anvil")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()
