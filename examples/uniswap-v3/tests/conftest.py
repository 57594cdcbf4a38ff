import os
import time
from contextlib import ExitStack
from copy import copy

import pytest

from keeper.testing.driver import Driver
from keeper_uniswap_v3.demo.lab import ANVIL, PRICE, Lab, anvil


@pytest.fixture(autouse=True, scope="session")
def _npm():
    if ANVIL is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("npm is missing: run make test")


@pytest.fixture(autouse=True)
def _away_from_any_env_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def node():
    with anvil() as node:
        yield node


@pytest.fixture(scope="session")
def fresh_lab(_npm):
    """A pool with $1M within 2%. Each kind is deployed once, and rolled back for the next test."""
    labs, snapshots = {}, {}

    def fresh_lab(*market):
        if market in labs:
            assert labs[market].node.request("evm_revert", snapshots[market])
        else:
            labs[market] = Lab(stack.enter_context(anvil()), *market)
            labs[market].provide(PRICE / 2, PRICE * 2, 1e6)
        lab = copy(labs[market])
        snapshots[market] = lab.node.request("evm_snapshot")
        lab.node.request("evm_setTime", int(time.time()))
        lab.node.send(lab.feed, "report", PRICE * 10**8, 0)
        return lab

    with ExitStack() as stack:
        yield fresh_lab


@pytest.fixture
def lab(fresh_lab):
    """On Uniswap, with an owner who has 100 tokens."""
    lab = fresh_lab("uniswap", True, (18, 6))
    lab.node.send(lab.token, "mint", lab.owner, 100 * lab.unit)
    return lab


@pytest.fixture
def drive(tmp_path):
    """The keeper in this process, a tick at a time, selling all that it can in each order."""
    with ExitStack() as stack:

        def drive(lab, **settings):
            driver = Driver(lab.node, lab.keeper, lab.settings(**settings), tmp_path)
            stack.callback(driver.stop)
            return driver

        yield drive
