"""An endpoint is behind, or a clock is wrong."""

from email.utils import formatdate

import pytest

from keeper.clock import VirtualClock
from keeper.errors import KeeperError
from tests.support.faults import SEND, SlowPost, block_at, lagging, raising, replica, syncing
from tests.support.proxy import Http, result

LONG = 40_000


def reverts(rig):
    return len(rig.logs("transaction_failed", outcome="reverted"))


class WrongClock(VirtualClock):
    def __init__(self, right, error):
        self.monotonic, self.advance = right.monotonic, right.advance
        self.wall = lambda: right.wall() + error


def start_with_clock_off_by(rig, error):
    right, rig.clock = rig.clock, WrongClock(rig.clock, error)
    rig.start()
    rig.clock = right


@pytest.mark.parametrize("from_the_start", [True, False])
def test_first_endpoint_that_lags_a_little_gives_way_to_the_fresher(make_rig, from_the_start):
    rig = make_rig("pool", endpoints=2).start()
    rig.step(4)
    rig.proxy.faults["*"] = replica(rig, 4)
    if from_the_start:
        rig.start()
    rig.step(takeovers={1: [LONG]})
    assert rig.keeper.vitals.block == rig.chain.head.context.number
    assert (rig.proxy.calls(SEND), rig.orders_sent()) == ([], 1)
    assert rig.keeper.vitals.endpoints[0].lag >= 4
    assert rig.recover() == []
    rig.step(4)
    assert rig.keeper.vitals.endpoints[0].lag == 0


def test_tick_takes_three_round_trips_with_several_endpoints(make_rig):
    rig = make_rig("pool", endpoints=3).start()
    rig.step(2, takeovers={1: [LONG]})
    for _ in range(5):
        rig.wait(3)
        rig.chain.mine()
        rig.take_over(LONG)
        before = sum(len(proxy.requests) for proxy in rig.proxies)
        rig.keeper.tick()
        assert sum(len(proxy.requests) for proxy in rig.proxies) - before == 3


@pytest.mark.parametrize("clock_error", [0, -600])
def test_lone_replica_that_lags_by_more_than_an_order_s_life(make_rig, clock_error):
    rig = make_rig("pool")
    start_with_clock_off_by(rig, clock_error)
    rig.step(10)
    rig.proxy.faults["*"] = replica(rig, 45)
    rig.step(takeovers={1: [LONG]})
    rig.step(22)
    assert (len(rig.fills()) >= 2, reverts(rig)) == (True, 0)
    assert rig.recover() == []


def test_lag_that_no_clock_shows_costs_one_order(make_rig):
    rig = make_rig("pool")
    rig.take_over(LONG)
    for _ in range(12):
        rig.wait(4)
        rig.quote()
    rig.proxy.faults["*"] = replica(rig, 40)
    start_with_clock_off_by(rig, -40)
    rig.step(22)
    assert (len(rig.fills()) >= 1, reverts(rig)) == (True, 1)


def test_safe_block_is_older_than_an_order_s_life(make_rig):
    def safe_lags(call, forward):
        old = hex(block_at(rig.chain, rig.clock.wall() - 40))
        return forward(call | {"params": [old if p == "safe" else p for p in call["params"]]})

    rig = make_rig("pool")
    rig.take_over(LONG)
    for _ in range(10):
        rig.wait(4)
        rig.quote()
    rig.proxy.faults["*"] = safe_lags
    rig.start(block_tag="safe").step(12)
    assert (len(rig.fills()), reverts(rig), rig.witness.violations) == (2, 0, [])


def test_blocks_are_slower_than_an_order_s_life(make_rig):
    rig = make_rig("pool")
    rig.wait(44)
    rig.take_over(LONG)
    rig.start()
    for _ in range(3):
        for _ in range(4):
            rig.tick()
            rig.wait(11)
        rig.quote()
    assert (len(rig.fills()), rig.logs("transaction_failed")) == (3, [])


def test_block_is_made_only_when_a_transaction_comes(make_rig):
    rig = make_rig("pool")
    rig.take_over(LONG)
    rig.wait(50)
    rig.start().tick()
    rig.chain.mine()
    assert len(rig.fills()) == 1


@pytest.mark.parametrize("error", [-86_400, 45, 86_400])
def test_local_clock_is_wrong(make_rig, error):
    rig = make_rig("pool")
    rig.proxy.date = lambda clock=rig.clock: formatdate(clock.wall(), usegmt=True)
    start_with_clock_off_by(rig, error)
    rig.step(3, takeovers={1: [LONG]})
    assert (len(rig.fills()), rig.logs("transaction_failed")) == (2, [])


def test_orders_that_an_endpoint_delivers_too_late_trip_no_breaker(make_rig):
    rig = make_rig("pool").start(max_reverts=2)
    rig.tick()
    rig.proxy.faults[SEND] = post = SlowPost(rig)
    rig.step(takeovers={1: [LONG]})
    for _ in range(3):
        rig.wait(100)
        assert post.deliver()
        rig.step()
    assert (reverts(rig), rig.logs("hold", reason="breaker")) == (3, [])
    assert rig.recover() == []


def test_first_endpoint_is_syncing_at_start(make_rig, venue):
    rig = make_rig(venue, endpoints=2)
    rig.proxy.faults["*"] = syncing
    rig.start().step(2, takeovers={1: [LONG]})
    assert (len(rig.fills()), rig.proxy.calls(SEND)) == (1, [])


def test_exit_2_is_only_for_what_waiting_cannot_mend(make_rig):
    def exit_code(**settings):
        with pytest.raises(KeeperError) as raised:
            rig.start(**settings)
        return raised.value.exit_code

    rig = make_rig("pool")
    rig.wait(20)
    rig.quote()
    for fault in (syncing, lagging(1), raising(Http(503))):  # block 1 has no market yet
        rig.proxy.faults["*"] = fault
        assert exit_code() == 1
    rig.proxy.heal()
    rig.quote()
    assert exit_code(markets=9) == exit_code(markets=1, contract="0x" + "11" * 20) == 2


def test_load_balancer_has_one_node_without_the_contract(make_rig):
    rig, stale = make_rig("pool"), [True, True]
    rig.proxy.faults["eth_call"] = lambda call, forward: (
        result(call, "0x") if stale and stale.pop() else forward(call)
    )
    rig.start().step(takeovers={1: [LONG]})
    assert rig.orders_sent() == 1
