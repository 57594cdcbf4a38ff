"""What a provider forbids, cuts short, makes up, or refuses in words of its own."""

from dataclasses import replace

import pytest

from keeper.operating.doctor import Doctor
from keeper.venues.pool import Pool
from tests.support import faults
from tests.support.faults import GWEI, SEND, as_json, as_text, raising
from tests.support.proxy import Http, error
from tests.support.venue_lab import SIGNER, foreign_transfer

LONG = 40_000


@pytest.mark.parametrize("demand", faults.REWORDED_DEMANDS)
def test_demand_is_met_in_any_words_under_any_status(make_rig, demand):
    rig = make_rig("pool").start()
    rig.proxy.faults |= faults.REWORDED_DEMANDS[demand]
    rig.step(4, takeovers={1: [LONG]})
    assert (bool(rig.fills()), rig.logs("transaction_failed")) == (True, [])


@pytest.mark.parametrize(
    ("method", "say"),
    [("eth_gasPrice", error), ("eth_gasPrice", as_text(403)), ("eth_estimateGas", as_text(403))],
)
def test_plan_forbids_a_method_that_the_keeper_can_do_without(make_rig, method, say):
    rig = make_rig("pool")
    rig.proxy.faults |= faults.forbidden(method, say)
    rig.start().step(2, takeovers={1: [LONG]})
    assert rig.fills()


def test_plan_forbids_past_state_and_another_program_takes_our_nonce(make_rig):
    rig = make_rig("pool").start(order_ttl=10)
    rig.proxy.faults["eth_getTransactionCount"] = lambda call, forward: (
        forward(call) if call["params"][1] == "latest" else error(call, "archive plans only")
    )
    rig.step(takeovers={1: [LONG]})
    rig.chain.submit(foreign_transfer(10 * GWEI))
    rig.step(5)
    assert (len(rig.logs("transaction_failed", outcome="displaced")), rig.fills() != []) == (1, 1)


def test_order_goes_elsewhere_at_once_after_an_unknown_error(make_rig):
    rig = make_rig("pool", endpoints=2).start()
    rig.proxy.faults[SEND] = lambda call, _: as_json(500)(call, "internal error")
    rig.step(takeovers={1: [LONG]})
    assert rig.chain.keepers()


def test_doctor_fails_only_where_no_order_would_go(make_rig):
    def failed(**settings):
        findings = Doctor(rig.settings(**settings), rig.clock).examine()
        return [each.detail for each in findings if each.result == "failed"]

    rig = make_rig("pool", endpoints=2)
    rig.proxy.faults["eth_getLogs"] = raising(Http(502))
    assert failed() == []
    [too_dear] = failed(max_fee_gwei=0.05)
    rig.exchange.fund(SIGNER.address, GWEI)
    [too_poor] = failed()
    assert ("KEEPER_MAX_FEE_GWEI" in too_dear, "top it up" in too_poor) == (True, True)


@pytest.mark.parametrize("spoil", faults.SPOILED_LOGS)
def test_no_log_is_lost_from_an_odd_list(make_rig, spoil):
    rig = make_rig("pool").start()
    rig.tick()
    for lots in range(1, 7):
        rig.quote(trades={1: [lots, 10 + lots]})
    rig.proxy.faults |= faults.spoiled_logs(faults.SPOILED_LOGS[spoil])
    rig.step(2)
    assert rig.keeper.database.value("SELECT count(*) FROM trades") == 12


@pytest.mark.parametrize("fault", [faults.syncing, raising(Http(503)), raising(Http(429))])
def test_start_waits_for_a_node_that_is_well_some_seconds_later(make_rig, fault):
    rig = make_rig("pool")
    well_at = rig.clock.monotonic() + 8
    rig.proxy.faults["*"] = lambda call, forward: (
        fault(call, forward) if rig.clock.monotonic() < well_at else forward(call)
    )
    rig.start().step(takeovers={1: [LONG]})
    assert rig.orders_sent() == 1


def test_lone_endpoint_is_back_in_use_seconds_after_a_long_outage(make_rig):
    rig = make_rig("pool").start()
    rig.proxy.on_request = raising(Http(503))
    for _ in range(12):
        rig.wait()
        rig.tick()
    rig.proxy.heal()
    rig.step(takeovers={1: [LONG]})
    assert rig.orders_sent() == 1


@pytest.mark.parametrize(("blocks", "seconds"), faults.IMPOSSIBLE_HEADS)
def test_endpoint_with_an_impossible_head_is_not_taken_for_the_freshest(make_rig, blocks, seconds):
    rig = make_rig("pool", endpoints=2)
    rig.proxies[1].faults |= faults.impossible_head(blocks, seconds)
    rig.start().step(2, takeovers={1: [LONG]})
    assert (len(rig.fills()), rig.proxies[1].calls(SEND)) == (1, [])


def test_load_balancer_gives_a_fresh_head_and_the_position_before_our_fill(make_rig, monkeypatch):
    def dated_by_the_head(self, chain, real=Pool.read):
        snapshot, head = real(self, chain), chain.block()
        states = tuple(replace(state, time=head.time) for state in snapshot.states)
        return replace(snapshot, block=head.number, time=head.time, states=states)

    monkeypatch.setattr(Pool, "read", dated_by_the_head)
    rig = make_rig("pool").start()
    rig.step(takeovers={1: [LONG]})
    rig.proxy.faults["eth_call"] = faults.lagging(rig.chain.head.context.number)
    rig.step()
    assert (len(rig.logs("fill")), rig.orders_sent()) == (1, 1)
    assert rig.logs("hold", reason="stale_head")
    rig.proxy.heal()
    rig.step()
    assert rig.orders_sent() == 2
