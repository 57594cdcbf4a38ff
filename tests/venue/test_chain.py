"""A venue that reads with several getters gets one block, in one round trip."""

from dataclasses import replace

import pytest

from keeper.venues.pool import Pool


class ByGetters(Pool):
    """Takes the block from the chain, and the balance from a second call."""

    def read(self, chain):
        balance = chain.call(self._pool, "snapshot", [])
        snapshot = super().read(chain)
        block = chain.block()
        states = tuple(replace(each, time=block.time) for each in snapshot.states)
        return replace(
            snapshot, block=block.number, time=block.time, balance=balance.get()[2], states=states
        )


@pytest.fixture
def rig(make_rig, install):
    install("acme", ByGetters)
    rig = make_rig("pool").start(venue="acme")
    rig.tick()
    return rig


def test_tick_takes_three_round_trips(rig):
    rig.take_over(9000)
    rig.proxy.requests.clear()
    rig.keeper.tick()
    assert (len(rig.proxy.requests), rig.orders_sent()) == (3, 1)


@pytest.mark.parametrize("restarted", [False, True])
def test_block_mined_between_two_calls_does_not_tear_the_snapshot(rig, restarted):
    def mine_after(call, forward):
        reply = forward(call)
        rig.take_over(1000)
        return reply

    if restarted:
        rig.start()
    rig.proxy.faults["eth_call"] = mine_after
    rig.keeper.tick()
    snapshot = rig.keeper.trader.latest.snapshot
    rig.proxy.heal()
    asked = {"to": rig.address, "data": "0x" + rig.exchange.pool.encode("snapshot", [1]).hex()}
    output = bytes.fromhex(rig.call("eth_call", asked, hex(snapshot.block))[2:])
    _, time, equity, [view] = rig.exchange.pool.decode("snapshot", output)
    assert (snapshot.time, snapshot.balance) == (time, equity)
    assert snapshot.states[0].position == view["position"]
