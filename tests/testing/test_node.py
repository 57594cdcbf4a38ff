import subprocess
import sys

import pytest

from keeper.errors import BadInput, KeeperError
from keeper.testing import Node
from keeper.testing.node import _is_loopback
from keeper.venue import Reverted
from keeper.venues.artifacts import artifact
from tests.support.anvil import binary, listens
from tests.support.suites import PoolSuite


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.0.1", "[::1]", "localhost", "LOCALHOST"])
def test_loopback(host):
    assert _is_loopback(f"http://{host}:8545")


@pytest.mark.parametrize(
    "host", ["192.0.2.1", "localhost.invalid", "127.0.0.1@node.invalid", "[2001:db8::1]", "[", ""]
)
def test_any_other_host_is_refused_before_a_session_is_made(host, monkeypatch):
    monkeypatch.setattr("keeper.testing.node.new_session", lambda: pytest.fail("it went on"))
    with pytest.raises(BadInput, match="must be on this machine"):
        Node(f"http://{host}:8545")


def test_a_node_that_does_not_start_is_named():
    with pytest.raises(KeeperError, match="did not start to listen"):
        Node.start(sys.executable, "-c", "pass")


def test_a_revert_gives_its_reason():
    with Node() as node:
        pool = node.deploy(artifact("InsurancePool.build.json"), node.owner, 6)
        with pytest.raises(Reverted, match="deposit reverted: not the owner"):
            node.send(pool, "deposit", 1, sender=node.account())


def test_the_suite_on_a_node_that_it_starts_and_that_does_not_automine(tmp_path):
    suite = PoolSuite()
    suite.start_node = lambda: Node.start(binary(), "--no-mining")
    with suite._staged(tmp_path):
        suite.test_deadline()
        assert suite.position() == 0
    assert not listens(int(suite.node.url.rpartition(":")[2]))


def test_importing_it_needs_neither_py_evm_nor_vyper():
    code = "import sys; sys.modules.update(eth=None, vyper=None); import keeper.testing"
    subprocess.run([sys.executable, "-c", code], check=True)
