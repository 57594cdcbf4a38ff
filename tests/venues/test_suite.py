"""The built-in venues pass the public suite, on the embedded node and on anvil."""

import pytest

from keeper.testing import Node
from tests.support.anvil import anvil
from tests.support.suites import PerplSuite, PoolSuite


@pytest.fixture(scope="module")
def own_anvil():
    """Not the shared one, because the suite moves the chain's clock."""
    with anvil() as url:
        yield url


class OnAnvil:
    @pytest.fixture(autouse=True)
    def _anvil(self, own_anvil):
        self.url = own_anvil

    def start_node(self):
        return Node(self.url)


class TestPool(PoolSuite):
    pass


class TestPerpl(PerplSuite):
    pass


class TestPoolOnAnvil(OnAnvil, PoolSuite):
    pass


class TestPerplOnAnvil(OnAnvil, PerplSuite):
    pass
