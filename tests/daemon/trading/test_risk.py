"""σ, survival and cost-aware's fit, in the whole daemon."""

import pytest

from keeper.operating.status import read_status
from keeper.research.stored import stored_run
from keeper.store.state_dir import ALL, StateDir
from tests.support.venue_lab import BTC, DEPOSIT, ETH, MID


def status(rig):
    return read_status(rig.settings(), rig.clock.wall())["markets"][0]


@pytest.mark.parametrize("mode", ["live", "dry-run"])
def test_a_thin_pool_sells_as_fast_as_the_limits_allow_and_says_why(make_rig, mode):
    rig = make_rig("pool", markets=(ETH, BTC)).start(mode=mode, policy="twap")
    rig.tick()
    rig.step(2, takeovers={1: [100_000], 2: [-100_000]})
    assert max(order["size"] for order in rig.logs("order")) < 1
    assert status(rig)["detail"] == ""

    # A 4σ move in 300 s is about 1%: 600 on the ETH, and as much on the BTC, or half in a dry run.
    rig.exchange.send(("withdraw", DEPOSIT - 700 * 10**6))
    rig.step()
    [eth, btc] = rig.logs("order")[-2:]
    assert (eth["size"], btc["size"]) == (12.5, 1.25)  # a quarter of the depth
    [said] = rig.logs("policy", market="ETH", level="warning", policy="immediate")
    assert "the 2 markets' positions" in said["detail"]
    assert "the pool's balance is" in eth["detail"]
    assert (status(rig)["binding_limit"], status(rig)["detail"]) == (
        "max_depth_share",
        eth["detail"],
    )


def test_sigma_sees_ticks_that_decide_nothing_and_outlives_a_restart(make_rig):
    rig = make_rig("pool").start()
    rig.tick()
    seen = [status(rig)["sigma"]]

    def jump():
        rig.mids[1] += 500
        rig.step()
        seen.append(status(rig)["sigma"])
        return status(rig)["decision"]

    assert jump() == "flat"
    rig.chain.censoring = True
    rig.step(takeovers={1: [40_000]})
    assert jump() == "pending"
    StateDir(rig.settings().state_dir).set_paused(ALL, True)
    assert jump() == "paused"
    assert seen[0] < seen[1] < seen[2] < seen[3]
    rig.start().step()
    assert status(rig)["sigma"] == seen[3]

    run = stored_run(rig.keeper.database, ETH)
    assert list(run.sigma[-3:]) == [seen[2], seen[3], seen[3]]
    assert list(run.remarks.values()) == ["paused", "paused"]
    assert run.totals()["price_pnl"] == pytest.approx(4 * (rig.mids[1] - MID - 500) / 100)


def test_cost_aware_starts_with_the_fifth_inflow_and_is_ready_after_a_restart(make_rig):
    rig = make_rig("pool").start(policy="cost-aware", phi=1e-7)
    rig.tick()
    for lots in (9000, -8000, 7000, -9000, 20_000):
        rig.step(takeovers={1: [lots]})
        rig.keeper.calibrator.catch_up()
    [fallback] = rig.logs("policy")
    assert "liquidations in under 5 intervals" in fallback["detail"]
    rig.step()
    assert (status(rig)["decision"], rig.logs("policy")[-1]["policy"]) == ("waiting", "cost-aware")
    rig.start().step()
    assert status(rig)["decision"] == "waiting"
